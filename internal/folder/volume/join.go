package volume

import (
	"bytes"
	"slices"

	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/roster"
)

// A side is one of the two states in a merge. Each is a sound tree.
type side struct {
	view
	clock Clock
}

// A merger builds the merge of two sides as edits to the second. What it does
// not edit is sound already, so its work grows with the first side's changes only.
type merger struct {
	*txn
	sides      [2]side
	memberName func(roster.Actor) string

	// repaired says that the result is more than the join, and so is a new batch.
	repaired bool
	agenda
}

func newMerger(changes, onto side, memberName func(roster.Actor) string) *merger {
	tx := &txn{view: view{state: onto.state.Clone(), loader: onto.loader}}
	return &merger{txn: tx, sides: [2]side{changes, onto}, memberName: memberName}
}

// A joined is the outcome for one record.
type joined struct {
	record
	repaired bool
	loser    int // the side whose value was dropped unseen, or -1
}

// joinRecords keeps a value that both sides have, or that one side has and the
// other has not seen. Of two such values it keeps the later.
func joinRecords(records [2]record, clocks [2]Clock) joined {
	var kept [2][]dot
	for n, r := range records {
		for _, d := range r.dots {
			if !clocks[1-n].saw(d) || slices.Contains(records[1-n].dots, d) {
				kept[n] = append(kept[n], d)
			}
		}
	}
	order := records[0].compare(records[1].value)
	bothHave := records[0].present() && records[1].present()
	j := joined{loser: -1}
	switch {
	case bothHave && order == 0:
		j.record = record{records[0].value, sortedDots(slices.Concat(kept[0], kept[1]))}
	case bothHave && (kept[0] == nil) == (kept[1] == nil):
		j.loser, j.repaired = (order+1)/2, true
		j.record = record{records[1-j.loser].value, kept[1-j.loser]}
	case kept[0] != nil:
		j.record = record{records[0].value, kept[0]}
	default:
		j.record = record{records[1].value, kept[1]}
	}
	// Each side may have dropped the other's value in a repair. Neither has
	// deleted the record, so it stays.
	if bothHave && !j.present() {
		j.record, j.repaired = written(j.value), true
	}
	return j
}

func decodePair(first, second []byte) (records [2]record, err error) {
	if records[0], err = decodeRecord(first); err == nil {
		records[1], err = decodeRecord(second)
	}
	return records, err
}

// join joins one key, given its values on the two sides.
func (m *merger) join(key, first, second []byte) error {
	id, t, _ := splitKey(key)
	if t.derived() {
		return nil
	}
	records, err := decodePair(first, second)
	if err != nil {
		return err
	}
	j := joinRecords(records, [2]Clock{m.sides[0].clock, m.sides[1].clock})
	m.repaired = m.repaired || j.repaired
	if t == tagContent && j.loser >= 0 && !bytes.Equal(records[0].payload, records[1].payload) {
		m.losers = append(m.losers, loser{id, m.sides[j.loser].view})
	}
	if bytes.Equal(j.encode(), second) {
		return nil
	}
	return m.put(key, j.record)
}

// mergeSnapshots joins and repairs two snapshots of which neither covers the
// other. Repairs become the next batch of actor.
func mergeSnapshots(l tree.Loader, a, b Snapshot, actor roster.Actor, memberName func(roster.Actor) string) (Snapshot, error) {
	lead, err := novelty(l, a, b)
	if err != nil {
		return Snapshot{}, err
	}
	if lead > 0 { // the edits are held in memory, so take those of the side with fewer
		a, b = b, a
	}
	m := newMerger(side{view{tree.NewMap(a.Root), l}, a.Clock}, side{view{tree.NewMap(b.Root), l}, b.Clock}, memberName)
	if err := l.Diff(a.Root, b.Root, nil, m.join); err != nil {
		return Snapshot{}, err
	}
	if err := m.repair(); err != nil {
		return Snapshot{}, err
	}
	merged := Snapshot{Root: b.Root, Clock: a.Clock.join(b.Clock)}
	if m.repaired {
		merged.Clock[actor]++
	}
	merged.Root, err = applyBatch(l, b.Root, m.state.Edits(), dot{actor, merged.Clock[actor]})
	return merged, err
}

// novelty returns how many more records the join takes from a than from b.
func novelty(l tree.Loader, a, b Snapshot) (lead int, err error) {
	err = l.Diff(a.Root, b.Root, nil, func(key, inA, inB []byte) error {
		if _, t, _ := splitKey(key); t.derived() {
			return nil
		}
		records, err := decodePair(inA, inB)
		if bytes.Equal(joinRecords(records, [2]Clock{a.Clock, b.Clock}).encode(), inA) {
			lead++
		} else {
			lead--
		}
		return err
	})
	return lead, err
}

// applyBatch applies edits to root, giving the open batch's values the dot d.
func applyBatch(l tree.Loader, root tree.Ref, edits []tree.Entry, d dot) (tree.Ref, error) {
	dotted := slices.Clone(edits)
	for n, e := range dotted {
		if _, t, _ := splitKey(e.Key); t.derived() {
			continue
		}
		r, err := decodeRecord(e.Value)
		if err != nil {
			return tree.Ref{}, err
		}
		if at := slices.Index(r.dots, dot{}); at >= 0 {
			r.dots[at] = d
			r.dots = sortedDots(r.dots)
			dotted[n].Value = r.encode()
		}
	}
	return l.Apply(root, dotted)
}
