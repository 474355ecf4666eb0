// Package volume is the shared folder itself: its records, the file system
// operations on them, and the merge of two members' copies.
//
// A Volume is a base snapshot with the open batch of edits on top. Operations
// change only the open batch, in memory. Save makes that durable, Fold turns it
// into the next snapshot, and Merge moves the base on beneath it. No operation
// waits for the network while it holds a lock that others need.
package volume

import (
	"context"
	"errors"
	"sync"
	"syscall"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wait"
)

// Config is what a Volume needs from the device that it lives on.
type Config struct {
	Actor roster.Actor
	// Skip is how many node ids to leave out before the first. If it is random, a
	// restored device and its twin do not give out the same.
	Skip   uint64
	Blocks blocks.Source
	// Written returns how far the blocks that were Put reach in the device's outbox.
	Written func() blocks.Position
	// TreeKey shapes and hashes the trees. It is the same for all members, for good.
	TreeKey crypto.Secret
	Shape   tree.Shape
	Now     func() time.Time
	// Founded gives the root its times until a member changes it.
	Founded time.Time
	// UID and GID own the root until a member changes it.
	UID, GID uint32
	// MemberName gives a part of conflict names. It must not call the Volume.
	MemberName func(roster.Actor) string
	// Store makes all blocks that were Put durable, and then the checkpoint.
	Store func(Checkpoint) error
	// Conflicted hears of each new conflict name.
	Conflicted func(path string)
	// Damaged hears of each read that fails because of a damaged block.
	Damaged func(path string, err error)
}

// A Volume is safe for concurrent use. Its operations fail with a syscall.Errno
// where POSIX names one.
type Volume struct {
	cfg     Config
	forest  *tree.Forest
	changed chan struct{}
	starts  chan start

	// Locks are taken in the order of these fields, and a draft's before mu.
	advancing wait.Mutex // held while the base moves on
	summary   Summary
	saving    sync.Mutex

	mu          sync.Mutex
	base        Snapshot
	state       *tree.Map
	nodes       uint64 // how many ids this device has given out
	journal     []tree.Entry
	rebased     bool // the stored journal belongs to an earlier base
	readOnly    bool
	inodes      *inodeTable
	files       map[nodeID]*file // the versions that new opens get
	replaced    map[*file]bool   // the others
	appends     appends
	unannounced []move // changed only under advancing too
	borrowed    map[tree.Ref]int
	watcher     Watcher
	hits        hits
}

// New resumes a volume from its checkpoints: the last that was Whole, and those
// after it. With none, the volume is empty.
func New(cfg Config, checkpoints []Checkpoint) (*Volume, error) {
	v := &Volume{
		cfg:      cfg,
		forest:   tree.NewForest(cfg.Blocks, cfg.TreeKey, cfg.Shape),
		changed:  make(chan struct{}, 1),
		starts:   make(chan start, 256),
		state:    tree.NewMap(tree.Ref{}),
		inodes:   newInodeTable(),
		files:    map[nodeID]*file{},
		replaced: map[*file]bool{},
		borrowed: map[tree.Ref]int{},
		watcher:  unwatched{},
	}
	for _, c := range checkpoints {
		if err := v.replay(c); err != nil {
			return nil, err
		}
	}
	return v, nil
}

// Forest returns the volume's trees.
func (v *Volume) Forest() *tree.Forest { return v.forest }

// Changed delivers a signal after this device has changed the volume.
func (v *Volume) Changed() <-chan struct{} { return v.changed }

func (v *Volume) signal() {
	select {
	case v.changed <- struct{}{}:
	default:
	}
}

// Freeze makes all further changes fail with EROFS, or lets them in again. What
// was written to open files before is still kept.
func (v *Volume) Freeze(frozen bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.readOnly = frozen
}

// transact runs op under the lock, as one atomic step. If op needs a node that
// only the server has, or contents compared, it is undone and run again after that,
// so op may change other things than records only after its last step that can fail.
func (v *Volume) transact(ctx context.Context, op func(*txn) error) error {
	for {
		conflicts, err := v.attempt(op)
		if err == nil {
			v.reportConflicts(ctx, conflicts)
			return nil
		}
		if missing, ok := errors.AsType[*tree.Missing](err); ok {
			err = v.forest.Fetch(ctx, missing)
		} else if pairs, ok := errors.AsType[uncompared](err); ok {
			err = v.appends.compare(ctx, pairs, v.newDraft)
		}
		if err != nil {
			return err
		}
	}
}

func (v *Volume) attempt(op func(*txn) error) (conflicts []link, err error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	tx := &txn{view: view{v.state, v.forest.Local()}, now: stamp{v.cfg.Now().UnixNano(), v.cfg.Actor}}
	if err := op(tx); err != nil {
		tx.rollback()
		return nil, err
	}
	if len(tx.edits) > 0 {
		v.journal = append(v.journal, tx.edits...)
		v.signal()
	}
	return tx.conflicts, nil
}

// change is transact for an operation that a frozen volume refuses.
func (v *Volume) change(ctx context.Context, op func(*txn) error) error {
	return v.transact(ctx, func(tx *txn) error {
		if v.readOnly {
			return syscall.EROFS
		}
		return op(tx)
	})
}

// snapshot returns a view of the present that stays as it is, and may fetch.
func (v *Volume) snapshot(ctx context.Context) view {
	v.mu.Lock()
	defer v.mu.Unlock()
	return view{v.state.Clone(), v.forest.Fetching(ctx)}
}
