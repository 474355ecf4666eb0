package replicated

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/progress"
	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/server/store/node"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/replicas"
)

// A RepairResult is what a repair did.
type RepairResult struct {
	Members  []Replica // the cluster's nodes from now on
	Objects  int
	Bytes    int64
	Refilled map[wire.Address]int // how many objects each node was given
}

// A repair restores the objects on the members, and keeps count.
type repair struct {
	lead     func(context.Context, node.Claim) (*term, *catalog, error)
	askAll   func(context.Context, node.Control) survey
	config   replicas.Config
	network  network // its own, from which it leaves out members that are away or stall
	problems []error
	lost     map[store.Generation]error

	mu sync.Mutex
	RepairResult
	missed map[int]bool // by member
	total  int64
}

// run starts from the members' answers to their enrolment.
func (r *repair) run(ctx context.Context, s survey) (RepairResult, error) {
	r.lost, r.missed, r.Refilled = map[store.Generation]error{}, map[int]bool{}, map[wire.Address]int{}
	r.network.stalled = make([]atomic.Bool, len(s.members))
	for number, m := range s.members {
		if r.Members = append(r.Members, m.Replica); m.err != nil || m.Record.Enrolment.Cluster != s.charter.Cluster {
			r.network.links[number], r.missed[number] = nil, true
		}
	}
	if err := r.refill(ctx); err != nil {
		return r.RepairResult, err
	}
	return r.RepairResult, r.finish(ctx)
}

// refill repairs every object. One that seems lost may only have been cleaned away
// meanwhile, so it gets a second try if it is still in use.
func (r *repair) refill(ctx context.Context) error {
	objects, err := r.takeOver(ctx)
	if err != nil {
		return err
	}
	r.Objects, r.total = len(objects), sizeOf(objects)
	for again := true; ; again = false {
		failed, err := r.repairObjects(ctx, objects)
		if err != nil || len(failed) == 0 {
			return err
		}
		current, err := r.takeOver(ctx)
		if err != nil {
			return err
		}
		if objects = stillNeeded(objects, failed, current); !again {
			return r.giveUp(objects, failed)
		}
		r.Bytes -= sizeOf(objects)
	}
}

// stillNeeded returns the objects that have failed, and are in use as they were.
func stillNeeded(tried map[string]replicas.Ref, failed map[string]error, current map[string]replicas.Ref) map[string]replicas.Ref {
	needed := maps.Clone(tried)
	maps.DeleteFunc(needed, func(name string, ref replicas.Ref) bool { return failed[name] == nil || current[name] != ref })
	return needed
}

func sizeOf(objects map[string]replicas.Ref) (size int64) {
	for _, ref := range objects {
		size += int64(ref.Size())
	}
	return size
}

// giveUp lets the repair end despite objects that are lost for good.
func (r *repair) giveUp(objects map[string]replicas.Ref, failed map[string]error) error {
	for name := range objects {
		if !errors.Is(failed[name], replicas.ErrLost) {
			return fault.New(fault.Offline, "%w; start all nodes, and run the repair again%s", failed[name], r.listStalled())
		}
	}
	if len(objects) > 0 {
		r.problems = append(r.problems, fault.New(fault.Damaged, "%d segments with %d bytes have no good copy left; members can restore the blocks that they have cached with `faustfs verify --repair`",
			len(objects), sizeOf(objects)))
	}
	return nil
}

var errStalled = errors.New("it left a request unanswered")

func (r *repair) listStalled() (lines string) {
	for number, m := range r.Members {
		if r.network.stalled[number].Load() {
			lines += fmt.Sprintf("\n  %s: %v", m.Address, errStalled)
		}
	}
	return lines
}

// takeOver rewrites all that changes, by taking every volume over, and returns the
// objects that do not.
func (r *repair) takeOver(ctx context.Context) (map[string]replicas.Ref, error) {
	for try := 1; ; try++ { // a server may be taking over at the same moment
		if objects, err := r.adoptAll(ctx); try == 5 || !errors.Is(err, replicas.ErrDeposed) {
			return objects, err
		}
	}
}

func (r *repair) adoptAll(ctx context.Context) (map[string]replicas.Ref, error) {
	t, volumes, err := r.lead(ctx, node.Repairing)
	if err != nil {
		return nil, err
	}
	defer t.resign()
	defer context.AfterFunc(ctx, t.resign)()
	objects, all := map[string]replicas.Ref{}, volumes.all()
	for n, v := range all {
		progress.Tell(ctx, progress.Report{Stage: "Rewriting volumes' states", Done: int64(n), Total: int64(len(all))})
		if err := v.open(); err == nil {
			maps.Copy(objects, v.objects.byName())
		} else if errors.Is(err, replicas.ErrLost) && t.ctx.Err() == nil {
			r.lost[v.generation] = fault.New(fault.Damaged, "%w; its members can move it with `faustfs recover`", err)
		} else {
			return nil, cmp.Or(ctx.Err(), err)
		}
	}
	return objects, nil
}

// repairWindow is how many objects are on their way at once.
const repairWindow = 4

func (r *repair) repairObjects(ctx context.Context, objects map[string]replicas.Ref) (map[string]error, error) {
	names, failed := make(chan string, len(objects)), map[string]error{}
	for _, name := range slices.Sorted(maps.Keys(objects)) {
		names <- name
	}
	close(names)
	workers, ctx := errgroup.WithContext(ctx)
	for range repairWindow {
		workers.Go(func() (err error) {
			var m *replicas.Mender
			var done replicas.Repaired
			for name := range names {
				m, done, err = r.repairObject(ctx, m, name, objects[name])
				if err != nil && (ctx.Err() != nil || errors.Is(err, context.DeadlineExceeded) || m == nil) {
					return fault.New(fault.Offline, "%w; check the nodes with `faustd cluster status`, and run the repair again%s", err, r.listStalled())
				}
				r.mu.Lock()
				if r.addToResult(ctx, objects[name], done); err != nil {
					failed[name] = err
				}
				r.mu.Unlock()
			}
			return nil
		})
	}
	err := workers.Wait()
	return failed, err
}

func (r *repair) addToResult(ctx context.Context, ref replicas.Ref, done replicas.Repaired) {
	for _, number := range done.Refilled {
		r.Refilled[r.Members[number].Address]++
	}
	for _, number := range done.Missed {
		r.missed[number] = true
	}
	r.Bytes += int64(ref.Size())
	progress.Tell(ctx, progress.Report{Stage: "Checking and refilling", Done: r.Bytes, Total: r.total, Bytes: true})
}

// repairObject follows the leaders as they change. It returns the mender to go on with, or nil if it has none.
func (r *repair) repairObject(ctx context.Context, m *replicas.Mender, name string, ref replicas.Ref) (_ *replicas.Mender, done replicas.Repaired, err error) {
	for ; ctx.Err() == nil; wait.Sleep(ctx, minGap) {
		if m == nil {
			if m, err = replicas.Mend(ctx, r.config, r.network); err != nil {
				return nil, done, err
			}
		}
		if done, err = m.Repair(ctx, name, ref); !errors.Is(err, replicas.ErrDeposed) {
			return m, done, err
		}
		m = nil
	}
	return m, done, ctx.Err()
}

// finish declares whole each node that has been there throughout.
func (r *repair) finish(ctx context.Context) error {
	var repaired []crypto.PublicKey
	for number, m := range r.Members {
		if r.missed[number] = r.missed[number] || r.network.stalled[number].Load(); !r.missed[number] {
			repaired = append(repaired, m.Key)
		}
	}
	s := r.askAll(ctx, node.Control{Repaired: repaired})
	for number, m := range s.members {
		if r.missed[number] || !s.whole(m) {
			why := cmp.Or(s.fault(m), errors.New("it missed part of the repair"))
			if r.network.stalled[number].Load() {
				why = errStalled
			}
			r.problems = append(r.problems, fault.New(fault.Offline, "%s is not repaired: %w; see to it, and run the repair again", m.Address, why))
		}
	}
	return errors.Join(slices.AppendSeq(r.problems, maps.Values(r.lost))...)
}
