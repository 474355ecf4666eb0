package replicated

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/progress"
	"github.com/faustfs/faustfs/internal/store"
	"github.com/faustfs/faustfs/internal/store/node"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/replicas"
)

// A Mended is what a repair did.
type Mended struct {
	Members  []Replica // the cluster's nodes from now on
	Objects  int
	Bytes    int64
	Refilled map[wire.Address]int // how many objects each node was given
}

// Repair checks all that the nodes hold, and restores what any lacks or has wrong.
// A given node that is empty takes the place of a member that is not given.
//
// It leads the cluster for as long as it takes to rewrite each volume's state, and
// copies the blocks after handing back. It may be cut short and run again.
func Repair(ctx context.Context, id *crypto.Identity, settings Settings, log *slog.Logger) (Mended, error) {
	c, s, err := visit(ctx, id, settings, log)
	if err != nil {
		return Mended{}, err
	}
	defer c.close()
	return c.mend(ctx, s)
}

func (c *cluster) mend(ctx context.Context, s survey) (Mended, error) {
	r := &repair{cluster: c, missed: map[int]bool{}, ruined: map[store.Generation]error{}, Mended: Mended{Refilled: map[wire.Address]int{}}}
	r.stalled = make([]atomic.Bool, len(s.members))
	if err := r.enrol(ctx, s); err != nil {
		return Mended{}, err
	}
	if err := r.refill(ctx); err != nil {
		return r.Mended, err
	}
	return r.Mended, r.finish(ctx)
}

type repair struct {
	*cluster
	absent  []int         // the members that are not asked
	stalled []atomic.Bool // by member
	doubts  []error
	ruined  map[store.Generation]error

	mu sync.Mutex
	Mended
	missed map[int]bool
	total  int64
}

// enrol gives every node the charter, after putting the strangers in.
func (r *repair) enrol(ctx context.Context, s survey) error {
	if err := s.checkQuorum(); err != nil {
		return err
	}
	for _, stranger := range s.strangers {
		if stranger.err != nil {
			return fault.New(fault.Offline, "%s is to replace a node, but %w", stranger.Address, stranger.err)
		} else if stranger.Record.Stage != node.Blank {
			return fmt.Errorf("%s is not one of the cluster's nodes, and is not empty; check --replica, or start it on a new --data", stranger.Address)
		}
	}
	if members := s.charter.replace(r.settings.Replicas); !slices.Equal(members, s.charter.Members) {
		s.members = slices.DeleteFunc(s.members, func(m report) bool { return !slices.ContainsFunc(members, hasKey(m.Key)) })
		if staying := count(s.members, s.whole); staying < s.charter.quorum() {
			return fmt.Errorf("that would leave %d whole nodes, and it takes n−t = %d; replace fewer at a time", staying, s.charter.quorum())
		}
		if err := r.succeed(ctx, members); err != nil {
			return err
		}
	}
	s = survey{charter: r.charter, members: r.control(ctx, r.members(), node.Control{Enrol: r.charter.enrolment(r.id)}, nil)}
	r.Members = r.members()
	for number, m := range s.members {
		if m.err != nil || m.Record.Enrolment.Cluster != s.charter.Cluster {
			r.absent, r.missed[number] = append(r.absent, number), true
		}
	}
	return s.checkQuorum()
}

// succeed makes a charter with other members. It first establishes the present ones
// two versions on. So the next repair starts above the new charter, even if this one
// is cut short and leaves that only on nodes which the next does not reach.
func (c *cluster) succeed(ctx context.Context, members []Replica) error {
	c.charter.Version += 2
	if err := c.establish(ctx); err != nil {
		return err
	}
	c.charter.Members, c.charter.Version = members, c.charter.Version+1
	return nil
}

// refill mends every object. One that seems lost may only have been cleaned away
// meanwhile, so it gets a second try if it is still in use.
func (r *repair) refill(ctx context.Context) error {
	objects, err := r.takeOver(ctx)
	if err != nil {
		return err
	}
	for _, ref := range objects {
		r.Objects, r.total = r.Objects+1, r.total+int64(ref.Size())
	}
	for again := true; ; again = false {
		failed, err := r.mendAll(ctx, objects)
		if err != nil || len(failed) == 0 {
			return err
		}
		current, err := r.takeOver(ctx)
		if err != nil {
			return err
		}
		maps.DeleteFunc(objects, func(name string, ref replicas.Ref) bool { return failed[name] == nil || current[name] != ref })
		if !again {
			return r.giveUp(objects, failed)
		}
		r.Bytes -= sizeOf(objects)
	}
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
		r.doubts = append(r.doubts, fault.New(fault.Damaged, "%d segments with %d bytes have no good copy left; members can restore the blocks that they have cached with `faustfs verify --repair`",
			len(objects), sizeOf(objects)))
	}
	return nil
}

var errStalled = errors.New("it left a request unanswered")

func (r *repair) listStalled() (lines string) {
	for number, m := range r.Members {
		if r.stalled[number].Load() {
			lines += fmt.Sprintf("\n  %s: %v", m.Address, errStalled)
		}
	}
	return lines
}

// takeOver rewrites all that changes, by taking every volume over, and returns the
// objects that do not.
func (r *repair) takeOver(ctx context.Context) (objects map[string]replicas.Ref, err error) {
	for range 5 { // a server may be taking over at the same moment
		if objects, err = r.adoptAll(ctx); !errors.Is(err, replicas.ErrDeposed) {
			break
		}
	}
	return objects, err
}

func (r *repair) adoptAll(ctx context.Context) (map[string]replicas.Ref, error) {
	t, err := r.lead(ctx, node.Repairing)
	if err != nil {
		return nil, err
	}
	defer t.resign()
	defer context.AfterFunc(ctx, t.resign)()
	objects, all := map[string]replicas.Ref{}, t.volumes.generations()
	for n, g := range all {
		progress.Tell(ctx, progress.Report{Stage: "Rewriting volumes' states", Done: int64(n), Total: int64(len(all))})
		if err := t.volumes.find(g).open(); errors.Is(err, replicas.ErrLost) && t.ctx.Err() == nil {
			r.ruined[g] = fault.New(fault.Damaged, "%w; its members can move it with `faustfs recover`", err)
			continue
		} else if err != nil {
			return nil, cmp.Or(ctx.Err(), err)
		}
		maps.Copy(objects, t.volumes.find(g).objects.byName())
	}
	return objects, nil
}

// repairWindow is how many objects are on their way at once.
const repairWindow = 4

func (r *repair) mendAll(ctx context.Context, objects map[string]replicas.Ref) (map[string]error, error) {
	config, network := r.registers(r.ctx)
	network.stalled = r.stalled
	for _, number := range r.absent {
		network.links[number] = nil
	}
	names, failed := make(chan string, len(objects)), map[string]error{}
	for _, name := range slices.Sorted(maps.Keys(objects)) {
		names <- name
	}
	close(names)
	workers, ctx := errgroup.WithContext(ctx)
	for range repairWindow {
		workers.Go(func() error {
			m := mender{config: config, network: network}
			for name := range names {
				done, err := m.repair(ctx, name, objects[name])
				if err != nil && (ctx.Err() != nil || errors.Is(err, context.DeadlineExceeded) || m.current == nil) {
					return fault.New(fault.Offline, "%w; check the nodes with `faustd cluster status`, and run the repair again%s", err, r.listStalled())
				}
				r.mu.Lock()
				if r.note(ctx, objects[name], done); err != nil {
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

func (r *repair) note(ctx context.Context, ref replicas.Ref, done replicas.Repaired) {
	for _, number := range done.Refilled {
		r.Refilled[r.Members[number].Address]++
	}
	for _, number := range done.Missed {
		r.missed[number] = true
	}
	r.Bytes += int64(ref.Size())
	progress.Tell(ctx, progress.Report{Stage: "Checking and refilling", Done: r.Bytes, Total: r.total, Bytes: true})
}

// A mender follows the leaders as they change.
type mender struct {
	config  replicas.Config
	network network
	current *replicas.Mender
}

func (m *mender) repair(ctx context.Context, name string, ref replicas.Ref) (done replicas.Repaired, err error) {
	for ctx.Err() == nil {
		if m.current == nil {
			if m.current, err = replicas.Mend(ctx, m.config, m.network); err != nil {
				return done, err
			}
		}
		if done, err = m.current.Repair(ctx, name, ref); !errors.Is(err, replicas.ErrDeposed) {
			return done, err
		}
		m.current = nil
		pause(ctx, minGap)
	}
	return done, ctx.Err()
}

// finish declares whole each node that has been there throughout.
func (r *repair) finish(ctx context.Context) error {
	var repaired []crypto.PublicKey
	for number, m := range r.Members {
		if r.missed[number] = r.missed[number] || r.stalled[number].Load(); !r.missed[number] {
			repaired = append(repaired, m.Key)
		}
	}
	s := survey{charter: r.charter, members: r.control(ctx, r.Members, node.Control{Repaired: repaired}, nil)}
	for number, m := range s.members {
		if r.missed[number] || !s.whole(m) {
			why := cmp.Or(s.fault(m), errors.New("it missed part of the repair"))
			if r.stalled[number].Load() {
				why = errStalled
			}
			r.doubts = append(r.doubts, fault.New(fault.Offline, "%s is not repaired: %w; see to it, and run the repair again", m.Address, why))
		}
	}
	return errors.Join(slices.AppendSeq(r.doubts, maps.Values(r.ruined))...)
}
