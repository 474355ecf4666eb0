// Package volume puts the parts of the shared folder together, and moves its base on.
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
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/metadata"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/prefetch"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/reuse"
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
	// Ahead, if set, returns how far it pays to read ahead on the present link.
	Ahead func() int64
	// Reuse, if set, finds what is written in blocks that exist already.
	Reuse *reuse.Finder
	// TreeKey shapes and hashes the trees. It is the same for all members, for good.
	TreeKey crypto.Secret
	Shape   tree.Shape
	Now     func() time.Time
	// Stamp is as in records.Author.
	Stamp func(at int64) (stamp, step int64)
	// Founded gives the root its times until a member changes it.
	Founded time.Time
	// UID and GID own the root until a member changes it.
	UID, GID uint32
	// MemberName gives a part of conflict names. It must not call the Volume.
	MemberName func(roster.Actor) string
	// Store makes all blocks that were Put durable, and then the checkpoint.
	Store func(records.Checkpoint) error
	// Conflicted hears of each new conflict name.
	Conflicted func(path string)
	// Damaged hears of each read that fails because of a damaged block.
	Damaged func(path string, err error)
}

// A Volume is safe for concurrent use. Programs use its exported parts, and the device its methods.
type Volume struct {
	Files      *openfiles.Table
	Metadata   metadata.Operations
	Prefetcher *prefetch.Prefetcher

	contents *content.Store
	records  *records.WorkingCopy

	advancing wait.Mutex // held while the base moves on; taken before all other locks
	cfg       Config     // its Actor changes
	summary   records.Summary

	mu   sync.Mutex // taken last
	held map[tree.Ref]int
}

// New resumes a volume from its checkpoints: the last that was whole, and those
// after it. With none, the volume is empty.
func New(cfg Config, checkpoints []records.Checkpoint) (*Volume, error) {
	contents := &content.Store{Blocks: cfg.Blocks, Forest: tree.NewForest(cfg.Blocks, cfg.TreeKey, cfg.Shape), Written: cfg.Written}
	founded := records.TimeOf(cfg.Founded)
	root := records.Meta{Attr: records.Attr{Kind: records.Directory, Mode: 0o755, UID: cfg.UID, GID: cfg.GID}, Atime: founded, Mtime: founded, Ctime: founded}
	w, err := records.Resume(contents.Forest, records.Author{Actor: cfg.Actor, Skip: cfg.Skip, Now: cfg.Now, Stamp: cfg.Stamp, MemberName: cfg.MemberName, Defaults: root}, checkpoints)
	if err != nil {
		return nil, err
	}
	ahead := prefetch.Reach(cfg.Ahead)
	v := &Volume{Prefetcher: prefetch.New(cfg.Blocks, w.Present, cfg.Now, ahead), contents: contents, records: w, cfg: cfg, held: map[tree.Ref]int{}}
	v.Files = openfiles.New(openfiles.Config{
		Records: w, Contents: contents, Reuse: cfg.Reuse, Now: cfg.Now, Ahead: ahead, Started: v.Prefetcher.Started, Conflicted: cfg.Conflicted, Damaged: cfg.Damaged,
	})
	v.Metadata = metadata.Operations{Files: v.Files, Contents: contents}
	return v, nil
}

// Forest returns the volume's trees.
func (v *Volume) Forest() *tree.Forest { return v.contents.Forest }

// Changed delivers a signal after this device has changed the volume.
func (v *Volume) Changed() <-chan struct{} { return v.records.Changed.Sent() }

// Freeze makes all further changes fail with EROFS, or lets them in again.
func (v *Volume) Freeze(frozen bool) { v.Files.Freeze(frozen) }

// Present returns the volume as it is now, but for data that is not yet sealed.
func (v *Volume) Present(ctx context.Context) records.View { return v.records.Present(ctx) }

// Save makes every finished operation durable on this device. It needs no
// network. Data in a file that is still open counts once it is sealed.
func (v *Volume) Save() error { return v.records.Save(v.cfg.Store) }

// Sync is fsync(2): it seals the file if it is open, and then saves.
func (v *Volume) Sync(ctx context.Context, ino inodes.Ino) error {
	if err := v.Files.Seal(ctx, ino); err != nil {
		return err
	}
	return v.Save()
}

// Close seals all open files, whatever their state, and saves.
func (v *Volume) Close(ctx context.Context) error {
	return errors.Join(v.Files.SealAll(ctx), v.Save())
}

// Backlog is what has not yet been folded.
type Backlog struct {
	Base    records.Snapshot
	Records int   // in the open batch
	Bytes   int64 // written to open files and not yet in a block
	Writing int   // files with changes that are not yet sealed
}

// Backlog returns the base, and how much lies on top of it.
func (v *Volume) Backlog() (b Backlog) {
	v.Files.Locked(func(s *openfiles.Step) {
		writing, buffered := s.Writing()
		b = Backlog{s.Tx.Base(), s.Tx.Map.Edited(), buffered, len(writing)}
	})
	return b
}

// Provenance says which changes the file or directory at a path holds.
func (v *Volume) Provenance(ctx context.Context, path string) (records.Provenance, error) {
	var unsealed map[records.ID]bool
	v.Files.Locked(func(s *openfiles.Step) { unsealed, _ = s.Writing() })
	return v.Present(ctx).Provenance(ctx, path, unsealed)
}
