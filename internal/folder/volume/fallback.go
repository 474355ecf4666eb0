package volume

import (
	"context"
	"errors"

	"github.com/faustfs/faustfs/internal/folder/tree"
)

// FallBack gives up a tree that cannot be read in full. In one step the volume
// becomes an earlier state with all that is readable of the present laid over it,
// as a write that supersedes all that it has seen. It must be frozen. unreadable
// hears of the paths that were left out.
func (v *Volume) FallBack(ctx context.Context, earlier tree.Ref, unreadable func(path string)) error {
	return v.startOver(ctx, earlier, func(present State) Restoring { return Restoring{From: present, Unreadable: unreadable} })
}

// Rebuild gives up a tree that is not sound, whatever is in it. In one step the volume
// becomes a copy of an earlier state, in new nodes. It must be frozen. If a part of
// that state cannot be read, nothing changes.
func (v *Volume) Rebuild(ctx context.Context, how Restoring) error {
	how.Unreadable = nil
	return v.startOver(ctx, tree.Ref{}, func(State) Restoring { return how })
}

// Assert makes a batch with no changes. Members who have seen the same batches as this
// one then take its tree, even if a lying member has given them another.
func (v *Volume) Assert() {
	v.advancing.Lock()
	defer v.advancing.Unlock()
	v.mu.Lock()
	defer v.mu.Unlock()
	v.setBase(Snapshot{Root: v.base.Root, Clock: v.base.Clock.join(Clock{v.cfg.Actor: v.base.Clock[v.cfg.Actor] + 1})}, v.state)
}

func (v *Volume) startOver(ctx context.Context, earlier tree.Ref, how func(present State) Restoring) error {
	v.advancing.Lock()
	defer v.advancing.Unlock()
	before, clock := v.snapshot(ctx), v.Backlog().Base.Clock
	cfg := v.cfg
	cfg.Store, cfg.Conflicted = func(Checkpoint) error { return nil }, func(string) {}
	v.mu.Lock()
	start := Checkpoint{Base: &Snapshot{Root: earlier, Clock: clock.join(Clock{cfg.Actor: clock[cfg.Actor] + 1})}, Nodes: v.nodes}
	v.mu.Unlock()
	aside, err := New(cfg, []Checkpoint{start})
	if err != nil {
		return err
	}
	err = aside.Restore(ctx, "", how(State{before}))
	folded, folding := aside.Fold(ctx)
	if err = errors.Join(err, folding); err != nil {
		return err
	}
	v.replace(folded.Snapshot, aside.nodes)
	v.announceAll(before, v.snapshot(ctx))
	return v.Save()
}

// replace puts another base under the open files, and drops the open batch.
func (v *Volume) replace(base Snapshot, nodes uint64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	before := v.state
	v.unannounced = nil
	v.nodes = max(v.nodes, nodes)
	v.setBase(base, tree.NewMap(base.Root))
	for id, f := range v.files {
		if n, err := (view{v.state, v.forest.Local()}).node(id); err == nil {
			v.overtake(f, n, before)
		}
	}
	v.signal()
}

// announceAll tells the Watcher that anything may have changed, for when two
// states cannot be compared. It names the entries that either of them can list.
func (v *Volume) announceAll(states ...view) {
	v.mu.Lock()
	var known []*inode
	for _, in := range v.inodes.byIno {
		known = append(known, in)
	}
	v.mu.Unlock()
	for _, in := range known {
		keys := [][]byte{in.id.key(tagContent)}
		for _, s := range states {
			_ = s.children(in.id, 0, func(name string, _ occupant) bool {
				keys = append(keys, in.id.entryKey(name))
				return true
			})
		}
		v.mu.Lock()
		for _, key := range keys {
			v.announce(key)
		}
		v.mu.Unlock()
	}
}
