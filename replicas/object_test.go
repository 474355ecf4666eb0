package replicas

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func onEachLayout(t *testing.T, test func(*testing.T, Layout)) {
	t.Helper()
	t.Parallel()
	for _, layout := range []Layout{LDR, Coded} {
		t.Run(string(layout), func(t *testing.T) { test(t, layout) })
	}
}

func (w *world) bytes(size int) []byte {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(w.Uint32())
	}
	return data
}

func (w *world) store(t *testing.T, l *Leader, name string, value []byte) (ref Ref) {
	t.Helper()
	check.OK(t, w.do(func() (err error) {
		ref, err = l.Write(ctx, name, value)
		return err
	}))
	return ref
}

func wantRange(l *Leader, ref Ref, value []byte, offset, length int) error {
	got, err := l.ReadAt(ctx, "x", ref, offset, length)
	if err == nil && !bytes.Equal(got, value[offset:][:length]) {
		err = fmt.Errorf("the %d bytes from %d on are wrong", length, offset)
	}
	return err
}

func TestRangesAmongLiars(t *testing.T) {
	onEachLayout(t, func(t *testing.T, layout Layout) {
		for seed := range check.Scale(24, 3000) {
			w := newWorld(uint64(seed), configs(layout, [2]int{1, 0}, [2]int{4, 1}, [2]int{5, 1}, [2]int{7, 2})[seed%4])
			w.corrupt()
			l, value := &Leader{w.client()}, w.bytes([]int{0, 1, 6 * pageSize, w.IntN(30_000), w.IntN(30_000)}[seed%5])
			var ref Ref
			check.OK(t, ref.UnmarshalBinary(check.Must(w.store(t, l, "x", value).MarshalBinary())(t)))
			w.repeat(5, -1, func() error {
				offset := w.IntN(len(value) + 1)
				return wantRange(l, ref, value, offset, w.IntN(len(value)-offset+1))
			})
			if err := w.do(func() error { return wantRange(l, ref, value, 0, len(value)) }); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
		}
	})
}

func TestFigureRangeComesFromOneNode(t *testing.T) {
	onEachLayout(t, func(t *testing.T, layout Layout) {
		w, c := calm(5, 1, layout)
		l, value := &Leader{c}, make([]byte, 1<<20)
		ref := w.store(t, l, "x", value)
		const length = 64 << 10
		rounds, moved := cost(t, w, func() error { return wantRange(l, ref, value, 500_000, length) })
		t.Logf("%d bytes moved for %d", moved, length)
		check.Equal(t, []int{int(rounds), count(w.traffic, func(bytes int) bool { return bytes > 0 })}, []int{1, 1})
		if moved > length+2*pageSize {
			t.Fatalf("%d bytes moved for %d", moved, length)
		}
	})
}

// holders returns the nodes that have any data.
func (w *world) holders() []int {
	return slices.DeleteFunc(w.client().others(nil), func(node int) bool { return w.disks[node].size(keyBlob) == 0 })
}

func TestRepairOutlastsTheLossOfEveryNodeInTurn(t *testing.T) {
	onEachLayout(t, func(t *testing.T, layout Layout) {
		w, c := calm(5, 1, layout)
		l, value := &Leader{c}, w.bytes(20_000)
		ref, before := w.store(t, l, "x", value), w.stored()
		for turn := range 10 {
			node := turn % 5
			var lacks []int
			if slices.Contains(w.holders(), node) {
				lacks = []int{node}
			}
			for key, data := range w.disks[node] {
				if turn < 5 {
					delete(w.disks[node], key)
				} else if key[:1] == keyBlob {
					data[len(data)/2]++
				}
			}
			var caught []int
			w.config.Caught = func(node int, _ string) { caught = append(caught, node) }
			var done Repaired
			check.OK(t, w.do(func() error {
				m, err := Mend(ctx, w.config, w)
				if err == nil {
					done, err = m.Repair(ctx, "x", ref)
				}
				return errors.Join(err, wantRange(l, ref, value, 0, len(value)))
			}))
			check.Equal(t, done, Repaired{Refilled: lacks})
			check.Equal(t, len(caught), len(lacks)*(turn/5))
			check.Equal(t, w.stored(), before)
		}
	})
}

func TestBeyondRepair(t *testing.T) {
	onEachLayout(t, func(t *testing.T, layout Layout) {
		w, c := calm(5, 1, layout)
		l := &Leader{c}
		ref := w.store(t, l, "x", []byte("value"))
		holders := w.holders()
		for _, node := range holders[:min(len(holders), 3)] {
			maps.DeleteFunc(w.disks[node], func(key string, _ []byte) bool { return key[:1] == keyBlob })
		}
		var failures []error
		check.OK(t, w.do(func() error {
			failures = []error{drop(l.Read(ctx, "x")), drop(l.ReadAt(ctx, "x", ref, 0, 1)), drop((&Mender{c}).Repair(ctx, "x", ref))}
			return nil
		}))
		for _, err := range failures {
			check.Is(t, err, ErrLost)
		}
	})
}

// Node 2 missed the update, node 3 took a full replica and missed the last round, and node 1 is wiped.
func TestFullReplicaStandsInForPieces(t *testing.T) {
	t.Parallel()
	w, c := calm(4, 1, Coded)
	l, value := &Leader{c}, w.bytes(20_000)
	ref := w.store(t, l, "x", value)
	for node := 1; node < 4; node++ {
		clear(w.disks[node])
	}
	pieces := check.Must(c.layout.(coded).encode("x", ref.version, value))(t)
	q := ask(verbUpdate, updateRequest{Written: c.keys.stamp(claimWritten, "x", ref.version), K: c.k, Piece: 3, Full: true}, pieces[:c.k]...)
	check.Must(w.nodes[3].Handle(0, bytes.Join(message{q.verb, c.fence, "x", q.body, q.blobs}.encode(), nil)))(t)
	check.OK(t, w.do(func() error { return wantRange(l, ref, value, 9000, 5000) }))

	other := ref
	other.version.Tag.Counter++
	var lost error
	var done Repaired
	check.OK(t, w.do(func() (err error) {
		lost = wantRange(l, other, value, 0, 1)
		done, err = (&Mender{c}).Repair(ctx, "x", ref)
		return err
	}))
	check.Is(t, lost, ErrLost)
	check.Equal(t, done, Repaired{Refilled: []int{1, 2, 3}})
	clear(w.disks[0])
	clear(w.disks[1])
	check.OK(t, w.do(func() error { return wantRange(l, ref, value, 0, len(value)) }))
}

func TestGarbageGoes(t *testing.T) {
	onEachLayout(t, func(t *testing.T, layout Layout) {
		w, c := calm(5, 1, layout)
		l, value := &Leader{c}, make([]byte, 9000)
		w.store(t, l, "a", value)
		one := w.stored()
		for fuse := range 15 { // writers that crash at each step
			w.spawn(0, fuse, func() error { return drop(l.Write(ctx, "a", value)) })
			check.OK(t, w.run())
		}
		for _, name := range []string{"a", "b", "c"} {
			w.store(t, l, name, value)
		}
		check.Equal(t, w.stored(), 3*one)

		begun := c.writers.Load()
		w.store(t, l, "bb", value)
		for _, node := range w.nodes { // a Drop that a later Write has overtaken
			q := ask(verbDrop, dropRequest{Spans: []Span{{From: "a", To: "c"}}, Writers: begun})
			check.Must(node.Handle(0, bytes.Join(message{verb: q.verb, fence: c.fence, body: q.body}.encode(), nil)))(t)
		}
		check.Equal(t, w.stored(), 2*one)
		check.OK(t, w.do(func() error { return l.Drop(ctx, Span{From: "bb", To: "bc"}, Span{From: "c", To: "d"}) }))
		for _, disk := range w.disks {
			check.Equal(t, slices.Collect(maps.Keys(disk)), []string{keyFence})
		}
	})
}

func TestLateReplicaKeepsNoThirdCopy(t *testing.T) {
	t.Parallel()
	hedged := 0
	for seed := range uint64(30) {
		w := newWorld(seed, Config{Nodes: 4, Faults: 1, Layout: LDR})
		most := 0
		w.observe = func() { most = max(most, len(w.holders())) }
		w.store(t, &Leader{w.client()}, "x", []byte("value"))
		if most > 2 && len(w.holders()) == 2 {
			hedged++
		}
	}
	if hedged == 0 {
		t.Fatal("no spare copy was made and then discarded")
	}
}

func TestLimits(t *testing.T) {
	t.Parallel()
	for want, config := range map[string]Config{
		"3t+1 = 7 nodes, not 6": {Nodes: 6, Faults: 2, Layout: LDR},
		"not -1":                {Nodes: 4, Faults: -1, Layout: LDR},
		"0 to 10":               {Nodes: 4, Faults: 1 << 30, Layout: LDR},
		"at most 32":            {Nodes: 33, Layout: Coded},
		`not "raid"`:            {Nodes: 4, Layout: "raid"},
	} {
		check.Fails(t, drop(Lead(ctx, config, nil)), want)
	}
	w, c := calm(4, 1, LDR)
	l := &Leader{c}
	check.Fails(t, drop(l.Write(ctx, "x", make([]byte, MaxObject+1))), "not 1 and 4194305")
	check.Fails(t, drop(l.Read(ctx, string(make([]byte, 256)))), "at most 255")
	check.Fails(t, drop(l.ReadAt(ctx, "x", w.store(t, l, "x", []byte("abc")), 2, 2)), "has no 2 from 2")
	check.Is(t, drop(NewNode(memory{}).Handle(0, []byte{format + 1})), codec.ErrNewer)
}

// FuzzNode starts from the requests of a real run.
func FuzzNode(f *testing.F) {
	disk, seen := memory{}, map[byte]bool{}
	for _, layout := range []Layout{LDR, Coded} {
		w, _ := calm(4, 1, layout)
		w.overhear = func(request []byte) {
			if _, _ = NewNode(disk).Handle(0, bytes.Clone(request)); !seen[request[1]] {
				seen[request[1]] = true
				f.Add(bytes.Clone(request))
			}
		}
		check.OK(f, w.do((&dynasty{world: w}).rule))
	}
	f.Fuzz(func(t *testing.T, request []byte) {
		outgoing, _ := NewNode(maps.Clone(disk)).Handle(7, request)
		last := outgoing[len(outgoing)-1]
		check.Equal(t, last.To, 7)
		check.Must(decodeMessage(bytes.Join(last.Parts, nil)))(t)
	})
}
