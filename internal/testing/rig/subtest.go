package rig

import "testing"

// For returns the member as a subtest may use it: its failures end that subtest.
func (m *Member) For(t testing.TB) *Member {
	same := *m
	same.t = t
	return &same
}
