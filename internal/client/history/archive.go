package history

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

const (
	// maxEntries bounds the memory that one member's archive takes. It is a head a second for 48 days.
	maxEntries = 1 << 22
	// These bound the heads that one Pruning asks about: at first, and once it has found one gone.
	pruneSample, maxPruned = 8, 4096
)

func archiveKey(n Number) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

// A Pruning takes heads out of an archive that a cleaning has really deleted. A
// horizon alone is not enough, as the server may have refused that cleaning.
type Pruning struct {
	Cut Cut
	// Gone returns those of some heads that the server says it lacks.
	Gone func([]Entry) []Entry
}

func (p Pruning) swept(l tree.Loader, archive *tree.Map) ([]Entry, error) {
	var dropped []Entry
	err := scan(l, archive, func(e Entry) bool {
		if p.Cut.Drops(e) {
			dropped = append(dropped, e)
		}
		return p.Cut.Reaches(e.Number) && len(dropped) < maxPruned
	})
	if err != nil || len(dropped) == 0 || len(p.Gone(dropped[:min(len(dropped), pruneSample)])) == 0 {
		return nil, err
	}
	return p.Gone(dropped), nil
}

// archived returns an archive that has the recent heads as well.
func archived(l tree.Loader, root tree.Ref, recent []Entry, prune Pruning) (tree.Ref, error) {
	m := tree.NewMap(root)
	for _, e := range recent {
		m.Set(archiveKey(e.Number), codec.Marshal(e))
	}
	if prune.Cut != (Cut{}) {
		swept, err := prune.swept(l, m)
		if err != nil {
			return root, err
		}
		for _, e := range swept {
			m.Set(archiveKey(e.Number), nil)
		}
	}
	return m.Fold(l)
}

var errMisfiled = fault.New(fault.Damaged, "a member's list of heads is malformed")

// scan visits an archive's entries, oldest first, until visit returns false.
func scan(l tree.Loader, archive *tree.Map, visit func(Entry) bool) error {
	sound := true
	err := archive.Scan(l, nil, nil, func(stored tree.Entry) bool {
		e, err := codec.Unmarshal[Entry](stored.Value)
		sound = err == nil && slices.Equal(stored.Key, archiveKey(e.Number))
		return sound && visit(e)
	})
	if !sound {
		return errMisfiled
	}
	return err
}

// Entries returns a member's heads, with rising numbers.
// The latest lasts until the given time. If the list is damaged, it returns what it
// can along with the error.
func (c Chains) Entries(ctx context.Context, l Latest, until int64) (all []Entry, damage error) {
	if l.Number == 0 {
		return nil, nil
	}
	add := func(e Entry) bool {
		if e.Number == 0 || e.Number >= l.Number || len(all) > 0 && e.Number <= all[len(all)-1].Number {
			damage = errMisfiled
			return false
		}
		all = append(all, e)
		return true
	}
	err := scan(c.Forest.Fetching(ctx), tree.NewMap(orEmpty(l.Archive)), func(e Entry) bool {
		if len(all) == maxEntries {
			all, damage = slices.Delete(all, 0, maxEntries/4), fault.New(fault.Damaged, "a member's list of heads is too long")
		}
		return add(e)
	})
	for _, e := range l.Recent {
		add(e)
	}
	return append(all, l.entry(until)), cmp.Or(err, damage)
}
