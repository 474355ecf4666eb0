package volume

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
)

// A stamp says who first wrote a value, and when. A repair keeps it, so members
// who repair at once pick the same winners. Clocks choose only between
// concurrent values, and never decide that content is lost.
type stamp struct {
	nanos int64
	actor roster.Actor
}

func (s stamp) time() time.Time { return time.Unix(0, s.nanos) }

func (s stamp) append(dst []byte) []byte {
	return append(binary.AppendVarint(dst, s.nanos), s.actor[:]...)
}

// A value is what a record holds. Its payload depends on the record's tag.
type value struct {
	stamp   stamp
	payload []byte
}

// compare is the total order in which "the later wins".
func (v value) compare(w value) int {
	return cmp.Or(
		cmp.Compare(v.stamp.nanos, w.stamp.nanos),
		bytes.Compare(v.stamp.actor[:], w.stamp.actor[:]),
		bytes.Compare(v.payload, w.payload),
	)
}

// A record is a value with the dots of all batches that wrote it. Without dots
// it is absent. Concurrent values never share a record: a merge settles them.
type record struct {
	value
	dots []dot
}

func (r record) present() bool { return len(r.dots) > 0 }

// written returns v as a write of the open batch.
func written(v value) record { return record{value: v, dots: []dot{{}}} }

func (r record) encode() []byte {
	if !r.present() {
		return nil
	}
	data := binary.AppendUvarint(make([]byte, 0, 20+12*len(r.dots)+len(r.payload)), uint64(len(r.dots)))
	for _, d := range r.dots {
		data = binary.AppendUvarint(append(data, d.actor[:]...), uint64(d.batch))
	}
	return append(r.stamp.append(data), r.payload...)
}

func decodeRecord(data []byte) (record, error) {
	if data == nil {
		return record{}, nil
	}
	r := codec.NewReader(data)
	rec := record{dots: make([]dot, r.Count(9))}
	for n := range rec.dots {
		r.Fill(rec.dots[n].actor[:])
		rec.dots[n].batch = Batch(r.Uint())
	}
	r.Require(rec.present())
	rec.stamp.nanos = r.Int()
	r.Fill(rec.stamp.actor[:])
	rec.payload = r.Rest()
	return rec, decoded(r)
}

// decoded closes a reader of something that a member wrote into the tree.
func decoded(r *codec.Reader) error {
	if err := r.Close(); err != nil {
		return fault.New(fault.Damaged, "the volume's tree holds a %w", err)
	}
	return nil
}

func sortedDots(dots []dot) []dot {
	slices.SortFunc(dots, dot.compare)
	return slices.Compact(dots)
}
