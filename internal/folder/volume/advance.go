package volume

import "context"

// advance moves the base on to next, beneath the open batch and the open files. ours turns
// the present into the state whose edits go along.
func (v *Volume) advance(ctx context.Context, next Snapshot, ours func(present view) view) error {
	return v.transact(ctx, func(tx *txn) (err error) {
		tx.conflicts, err = v.moveOnto(ours(tx.view), next)
		return err
	})
}

// moveOnto makes next the base, and returns the conflicts that the open batch met.
func (v *Volume) moveOnto(before view, next Snapshot) ([]link, error) {
	after, err := v.rebase(side{before, v.base.Clock}, next)
	if err != nil {
		return nil, err
	}
	now := map[*file]*node{}
	for id, f := range v.files {
		if now[f], err = after.node(id); err != nil {
			return nil, err
		}
	}
	appended, err := v.appends.among(now)
	if err != nil {
		return nil, err
	}

	v.unannounced = append(v.unannounced, move{v.base.Root, next.Root})
	v.setBase(next, after.state)
	for _, f := range appended {
		f.longer = now[f].content.payload
	}
	for f, n := range now {
		v.overtake(f, n, before.state)
	}
	old, kept := before.state.Edits(), after.state.Edits()
	for _, e := range without(old, kept) {
		v.announce(e.Key)
	}
	return v.announceEdits(without(kept, old)), nil
}
