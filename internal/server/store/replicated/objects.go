package replicated

import (
	"context"
	"encoding/binary"
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/replicas"
)

// An objectStore keeps objects on the nodes. A *replicas.Leader is one.
type objectStore interface {
	Read(ctx context.Context, name string) ([]byte, error)
	ReadAt(ctx context.Context, name string, ref replicas.Ref, offset, length int) ([]byte, error)
	Write(ctx context.Context, name string, value []byte) (replicas.Ref, error)
	Drop(ctx context.Context, spans ...replicas.Span) error
}

// An objectSet is one generation's objects. They are numbered, and all but the root
// of the index are written once.
type objectSet struct {
	nodes  objectStore
	prefix string

	mu    sync.Mutex
	next  uint64
	owned map[uint64]replicas.Ref // in use, or being written
}

// indexRoot is the number of the object that changes.
const indexRoot = 0

// An object is one that has been written.
type object struct {
	_      struct{} `cbor:",toarray"`
	Number uint64
	Ref    replicas.Ref
}

func newObjectSet(nodes objectStore, g store.Generation) *objectSet {
	return &objectSet{nodes: nodes, prefix: "v" + string(g[:]), next: indexRoot + 1, owned: map[uint64]replicas.Ref{}}
}

func (s *objectSet) name(number uint64) string {
	return string(binary.BigEndian.AppendUint64([]byte(s.prefix), number))
}

// own keeps objects from being swept. All that are in use must be owned before the first write.
func (s *objectSet) own(objects ...object) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, o := range objects {
		s.owned[o.Number], s.next = o.Ref, max(s.next, o.Number+1)
	}
}

func (s *objectSet) disown(objects ...object) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, o := range objects {
		delete(s.owned, o.Number)
	}
}

func (s *objectSet) write(ctx context.Context, data []byte) (o object, err error) {
	s.mu.Lock()
	o.Number, s.owned[s.next], s.next = s.next, replicas.Ref{}, s.next+1
	s.mu.Unlock()
	if o.Ref, err = s.nodes.Write(ctx, s.name(o.Number), data); err != nil {
		s.disown(o)
		return object{}, err
	}
	s.own(o)
	return o, nil
}

func (s *objectSet) read(ctx context.Context, o object, offset, length int) ([]byte, error) {
	return s.nodes.ReadAt(ctx, s.name(o.Number), o.Ref, offset, length)
}

// drop frees objects to which nothing durable refers any more. What it fails to, a sweep will.
func (s *objectSet) drop(ctx context.Context, objects ...object) error {
	s.disown(objects...)
	var spans []replicas.Span
	for _, o := range objects {
		spans = append(spans, replicas.Span{From: s.name(o.Number), To: s.name(o.Number + 1)})
	}
	return s.nodes.Drop(ctx, spans...)
}

// sweep frees all that is not owned. If nothing can be written meanwhile, it may be
// total, and takes in the numbers that this term has not reached.
func (s *objectSet) sweep(ctx context.Context, total bool) error {
	s.mu.Lock()
	kept, end := slices.Sorted(maps.Keys(s.owned)), s.next
	s.mu.Unlock()
	if total {
		end = math.MaxUint64
	}
	var gaps []replicas.Span
	from := uint64(indexRoot + 1)
	for _, number := range append(kept, end) {
		if from < number {
			gaps = append(gaps, replicas.Span{From: s.name(from), To: s.name(number)})
		}
		from = number + 1
	}
	return s.nodes.Drop(ctx, gaps...)
}

// byName returns the owned objects.
func (s *objectSet) byName() map[string]replicas.Ref {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := map[string]replicas.Ref{}
	for number, ref := range s.owned {
		all[s.name(number)] = ref
	}
	return all
}
