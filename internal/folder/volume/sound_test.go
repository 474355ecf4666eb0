package volume

// sound audits a state. A clock, if given, must cover every dot.
func sound(v view, clock Clock) error {
	return audit(v, func(d dot) bool { return clock == nil || clock.saw(d) })
}
