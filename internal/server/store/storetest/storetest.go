// Package storetest is the contract that every store.Store meets.
package storetest

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/server/store"
)

// An Opener opens the same store each time, after the last one was closed.
type Opener func() store.Store

type subject struct {
	*testing.T
	store.Store
	open Opener
	ctx  context.Context
	g    store.Generation
}

// Run runs the suite. fresh makes an empty store for each case.
func Run(t *testing.T, fresh func(*testing.T) Opener) {
	t.Helper()
	for name, test := range map[string]func(*subject){
		"state": testState, "racing saves": testRacingSaves, "large state": testLargeState, "blocks": testBlocks,
		"generations": testGenerations, "cleaning": testCleaning, "cleaning beside use": testCleaningBesideUse,
	} {
		t.Run(name, func(t *testing.T) {
			s := &subject{T: t, open: fresh(t), ctx: t.Context(), g: store.Generation{1}}
			s.Store = s.open()
			defer func() { s.ok(s.Close()) }()
			s.ok(s.Check(s.ctx))
			test(s)
		})
	}
}

func (s *subject) ok(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *subject) restart() {
	s.Helper()
	s.ok(s.Close())
	s.Store = s.open()
}

func (s *subject) wantState(g store.Generation, revision store.Revision, want store.Parts) {
	s.Helper()
	parts, loaded, err := s.Load(s.ctx, g)
	s.ok(err)
	asked, err := s.Revision(s.ctx, g)
	s.ok(err)
	if loaded != revision || asked != revision || !maps.EqualFunc(parts, want, bytes.Equal) {
		s.Fatalf("revision %d and %d with %d parts, want %d with these %d", loaded, asked, len(parts), revision, len(want))
	}
}

func (s *subject) wantBlocks(g store.Generation, want []blocks.Block) {
	s.Helper()
	want = slices.SortedFunc(slices.Values(want), func(a, b blocks.Block) int { return bytes.Compare(a.Name[:], b.Name[:]) })
	for after := (blocks.Name{}); ; {
		page, err := s.ListBlocks(s.ctx, g, after, 7)
		s.ok(err)
		if len(page) > min(7, len(want)) || len(page) == 0 && len(want) > 0 {
			s.Fatalf("a page of %d with %d blocks to go", len(page), len(want))
		} else if len(page) == 0 {
			return
		}
		for n, listed := range page {
			data, err := s.GetBlock(s.ctx, g, want[n].Name)
			s.ok(err)
			if listed != (blocks.Listing{Name: want[n].Name, Size: len(data), Origin: want[n].Origin}) || !bytes.Equal(data, want[n].Data) {
				s.Fatalf("block %s is listed as %+v, or has other bytes", want[n].Name, listed)
			}
		}
		after, want = page[len(page)-1].Name, want[len(page):]
	}
}

func (s *subject) wantMissing(g store.Generation, name blocks.Name) {
	s.Helper()
	if _, err := s.GetBlock(s.ctx, g, name); !errors.Is(err, blocks.ErrNotFound) {
		s.Fatalf("got %v for a block that is not there", err)
	}
}

func random(size int) []byte {
	data := make([]byte, size)
	rand.Read(data)
	return data
}

// Blocks makes random blocks.
func Blocks(count, size int) (batch []blocks.Block) {
	for n := range count {
		data := random(size)
		batch = append(batch, blocks.Block{Name: blocks.NameOf(data), Data: data, Origin: blocks.Origin{Member: uint32(n % 3), Position: blocks.Position(n) << 33}})
	}
	return batch
}

func names(batch []blocks.Block) (all []blocks.Name) {
	for _, b := range batch {
		all = append(all, b.Name)
	}
	return all
}

func testState(s *subject) {
	s.wantState(s.g, 0, nil)
	s.ok(s.Save(s.ctx, s.g, 0, store.Parts{"a": {1}, "b/1": {2}}))
	s.ok(s.Save(s.ctx, s.g, 1, store.Parts{"a": {3, 0}}))
	for _, expected := range []store.Revision{0, 1, 3} {
		if err := s.Save(s.ctx, s.g, expected, store.Parts{"a": {9}}); !errors.Is(err, store.ErrOutdated) {
			s.Fatalf("saving at revision %d gave %v", expected, err)
		}
	}
	s.wantState(s.g, 2, store.Parts{"a": {3, 0}, "b/1": {2}})
	s.restart()
	s.wantState(s.g, 2, store.Parts{"a": {3, 0}, "b/1": {2}})
	s.ok(s.Save(s.ctx, s.g, 2, store.Parts{"b/1": {4}}))
	s.wantState(s.g, 3, store.Parts{"a": {3, 0}, "b/1": {4}})
}

func testRacingSaves(s *subject) {
	for revision := range store.Revision(5) {
		var racers sync.WaitGroup
		var winners, winner atomic.Int32
		for n := range int32(4) {
			racers.Go(func() {
				if err := s.Save(s.ctx, s.g, revision, store.Parts{"x": {byte(n)}, "y": {byte(n)}}); err == nil {
					winners.Add(1)
					winner.Store(n)
				} else if !errors.Is(err, store.ErrOutdated) {
					s.Error(err)
				}
			})
		}
		if racers.Wait(); winners.Load() != 1 {
			s.Fatalf("%d saves won one revision", winners.Load())
		}
		s.wantState(s.g, revision+1, store.Parts{"x": {byte(winner.Load())}, "y": {byte(winner.Load())}})
	}
}

func testLargeState(s *subject) {
	want := store.Parts{}
	for n := range 10 {
		want[fmt.Sprint("roster/", n)] = random(1 << 20)
	}
	s.ok(s.Save(s.ctx, s.g, 0, maps.Clone(want)))
	for n := range store.Revision(100) {
		name := fmt.Sprint("member/", n%7)
		want[name] = random(2000)
		s.ok(s.Save(s.ctx, s.g, n+1, store.Parts{name: want[name]}))
	}
	s.restart()
	s.wantState(s.g, 101, want)
}

func testBlocks(s *subject) {
	all := slices.Concat(Blocks(20, 200), Blocks(1, 1), Blocks(1, blocks.MaxSize), Blocks(1, 300))
	wrapped := &all[len(all)-1]
	wrapped.Data[0], wrapped.Name = 2, blocks.Name{7} // its name is not its hash
	s.wantMissing(s.g, all[0].Name)
	s.ok(s.PutBlocks(s.ctx, s.g, nil))
	s.ok(s.PutBlocks(s.ctx, s.g, slices.Concat(all[:10], all[:1])))
	s.ok(s.PutBlocks(s.ctx, s.g, slices.Clone(all[5:])))
	s.ok(s.PutBlocks(s.ctx, s.g, []blocks.Block{{Name: wrapped.Name, Data: []byte{2, 1}, Origin: blocks.Origin{Member: 9}}}))
	s.wantBlocks(s.g, all)
	s.restart()
	s.wantBlocks(s.g, all)
}

func testGenerations(s *subject) {
	other, mine, theirs := store.Generation{2}, Blocks(3, 50_000), Blocks(3, 100)
	s.ok(s.Save(s.ctx, s.g, 0, store.Parts{"a": {1}}))
	s.ok(s.Save(s.ctx, other, 0, store.Parts{"b": {2}}))
	s.wantState(store.Generation{3}, 0, nil)
	s.ok(s.PutBlocks(s.ctx, s.g, slices.Clone(mine)))
	s.wantMissing(other, mine[0].Name)
	theirs = append(theirs, mine[0])
	s.ok(s.PutBlocks(s.ctx, other, slices.Clone(theirs)))
	s.ok(s.DropBlocks(s.ctx, s.g))
	s.restart()
	s.wantBlocks(s.g, nil)
	s.wantBlocks(other, theirs)
	s.wantState(s.g, 1, store.Parts{"a": {1}})
	used, err := s.Usage(s.ctx, s.g)
	s.ok(err)
	all, err := s.Generations(s.ctx)
	s.ok(err)
	if used > 4096 || len(all) != 2 || !slices.Contains(all, s.g) || !slices.Contains(all, other) {
		s.Fatalf("%d bytes are left, and the generations are %x", used, all)
	}
}

func testCleaning(s *subject) {
	const size = 40_000
	var kept, deleted []blocks.Block
	for range 10 {
		batch := Blocks(10, size)
		kept, deleted = append(kept, batch[3]), slices.Concat(deleted, batch[:3], batch[4:])
		s.ok(s.PutBlocks(s.ctx, s.g, batch))
	}
	before, err := s.Usage(s.ctx, s.g)
	s.ok(err)
	s.ok(s.DeleteBlocks(s.ctx, s.g, append(names(deleted), blocks.Name{1})))
	s.wantMissing(s.g, deleted[0].Name)
	s.restart()
	s.wantBlocks(s.g, kept)
	s.ok(s.Compact(s.ctx, s.g))
	after, err := s.Usage(s.ctx, s.g)
	s.ok(err)
	if before < 100*size || before > 110*size || after < 10*size || after > 12*size {
		s.Fatalf("usage went from %d to %d", before, after)
	}
	s.ok(s.PutBlocks(s.ctx, s.g, slices.Clone(deleted[:2])))
	s.restart()
	s.wantBlocks(s.g, slices.Concat(kept, deleted[:2]))
}

func testCleaningBesideUse(s *subject) {
	var users sync.WaitGroup
	kept := make([][]blocks.Block, 3)
	for n := range kept {
		users.Go(func() {
			for range 8 {
				batch := Blocks(4, 5000)
				kept[n] = append(kept[n], batch[0])
				err := errors.Join(s.PutBlocks(s.ctx, s.g, slices.Clone(batch)), s.DeleteBlocks(s.ctx, s.g, names(batch[1:])))
				if n > 0 {
					err = errors.Join(err, s.Compact(s.ctx, s.g))
				}
				for _, b := range kept[n] {
					_, reading := s.GetBlock(s.ctx, s.g, b.Name)
					err = errors.Join(err, reading)
				}
				if err != nil {
					s.Error(err)
				}
			}
		})
	}
	users.Wait()
	s.wantBlocks(s.g, slices.Concat(kept...))
}
