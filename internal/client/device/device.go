// Package device is one member at work: it gives the protocol and the volume
// their disk, network and clock, and keeps the volume in step with the others.
package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/disk"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// A Device is one volume on this device, open in this process. It works in the
// background until Close, and is safe for concurrent use.
type Device struct {
	dir      Dir
	options  Options
	lock     *os.File
	db       stateDB
	blocks   *blockStore
	volume   *volume.Volume
	chains   history.Chains
	link     *link
	probing  probing
	log      events.Log
	repeats  repeats
	courtesy courtesy
	people   atomic.Pointer[people]
	moving   atomic.Bool // to another generation or identity

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	// progress fires when the ledger has changed.
	progress wait.Broadcast

	// Locks are taken in the order of these fields. No FUSE request needs any but
	// mu, which nobody holds while waiting for the network.
	maintaining wait.Mutex // one cleaning or recovery at a time
	publishing  wait.Mutex
	merging     wait.Mutex
	operating   wait.Mutex // one USTOR operation at a time

	mu     sync.Mutex
	roster *roster.Roster
	faust  *faust.Client
	ledger ledger
	detour []wire.Address
	pins   []string
	unsaid volume.Summary // folded, and not yet in a publication
	heads  map[ustor.Slot]head
	marks  map[ustor.Slot]ustor.Mark

	// What has changed since it was stored. unsaved stands for the ledger and faust.
	unsaved, rosterUnsaved, headsUnsaved bool
}

// Open opens a volume, or gives disk.ErrLocked if another process has it open.
func Open(dir Dir, options Options) (*Device, error) {
	lock, err := disk.Lock(string(dir))
	if err != nil {
		return nil, err
	}
	options.Network = cmp.Or[wire.Network](options.Network, wire.TCP{})
	options.ProbeAfter = cmp.Or(options.ProbeAfter, DefaultProbeAfter)
	d := &Device{
		dir: dir, options: options, lock: lock, log: events.Log{Dir: string(dir)}, link: newLink(), detour: options.Addresses,
		heads: map[ustor.Slot]head{}, marks: map[ustor.Slot]ustor.Mark{},
	}
	d.ctx, d.stop = context.WithCancel(context.Background())
	if err = d.load(); err != nil {
		err = fmt.Errorf("cannot open the volume %q: %w", dir.Name(), err)
	} else if options.Resident {
		err = d.startProbing()
	}
	if err != nil {
		d.stop()
		return nil, errors.Join(err, d.release())
	}
	if !options.Isolated {
		d.workers.Go(d.stayConnected)
	}
	d.workers.Go(func() { wait.Every(d.ctx, time.Second, d.tend) })
	d.workers.Go(func() { wait.Every(d.ctx, time.Second, d.tidy) })
	if options.Resident {
		d.workers.Go(d.keepFetching)
	}
	return d, nil
}

func (d *Device) load() error {
	key, err := d.dir.Home().Unlock(d.options.Passphrase)
	if err != nil {
		return err
	}
	if d.db, err = reopenStateDB(d.dir, key); err != nil {
		return err
	}
	if err := d.loadProtocol(); err != nil {
		return err
	}
	if d.pins, err = readList(d.db, pinsName, codec.Unmarshal[string]); err != nil {
		return err
	}
	d.ledger.CacheSize = cmp.Or(d.options.CacheSize, d.ledger.CacheSize)
	if d.blocks, err = openBlockStore(d, cmp.Or(d.ledger.CacheSize, DefaultCacheSize)); err != nil {
		return err
	}
	return d.loadVolume()
}

func (d *Device) loadProtocol() (err error) {
	if d.ledger, err = d.db.ledger(); err != nil {
		return err
	}
	if d.roster, err = d.db.roster(); err != nil {
		return err
	}
	p, err := peopleOf(d.roster, crypto.NewIdentity(d.ledger.Seed))
	if err != nil {
		return err
	}
	d.people.Store(p)
	d.faust, err = faust.NewClient(d.roster, p.self.Slot, p.identity, d.ledger.Part.Faust)
	return err
}

func (d *Device) loadVolume() error {
	checkpoints, err := readList(d.db, journalName, checkpointFormat.DecodeOwn)
	if err != nil {
		return err
	}
	d.volume, err = volume.New(volume.Config{
		Actor:      d.actor(),
		Skip:       rand.Uint64N(1 << 36), //nolint:gosec // it need only differ
		Blocks:     d.blocks,
		Written:    d.blocks.outbox.End,
		TreeKey:    d.treeKey(),
		Shape:      tree.Standard,
		Now:        time.Now,
		Founded:    d.people.Load().members[0].Joined,
		UID:        uint32(os.Getuid()),
		GID:        uint32(os.Getgid()),
		MemberName: d.nameOf,
		Store:      d.checkpoint,
		Conflicted: d.conflicted,
		Damaged:    d.damaged,
	}, checkpoints)
	if err != nil {
		return err
	}
	d.chains = history.Chains{Source: d.blocks, Forest: d.volume.Forest()}
	d.volume.Freeze(d.halted() != nil)
	return d.loadHeads()
}

func (d *Device) treeKey() crypto.Secret { return d.keys()[0] }

func (d *Device) checkpoint(c volume.Checkpoint) error {
	if err := d.blocks.outbox.Sync(); err != nil {
		return err
	}
	if c.Base != nil { // so that the new base can be read offline after a crash
		_ = d.blocks.cache.Sync()
	}
	return d.db.write(journalList(c))
}

func (d *Device) locked(work func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return work()
}

// Volume returns the folder itself.
func (d *Device) Volume() *volume.Volume { return d.volume }

// Blocks returns the volume's blocks.
func (d *Device) Blocks() blocks.Source { return d.blocks }

// Dir returns where the volume's data is.
func (d *Device) Dir() Dir { return d.dir }

// tend makes recent changes durable without anyone asking, as a local disk would.
func (d *Device) tend() {
	ctx, cancel := context.WithTimeout(d.ctx, 5*time.Second)
	defer cancel()
	_ = d.locked(d.saveHeads)
	d.warn("cannot store changes on this device", errors.Join(d.volume.Tend(ctx), d.blocks.outbox.Sync(), d.volume.Save()))
	_ = d.blocks.cache.Sync() // it only holds copies
	d.blocks.hurry()
	d.announceStability()
}

// tidy does what bounds memory and disk. It may take long.
func (d *Device) tidy() {
	d.warn("cannot store changes on this device", d.volume.Compact(d.ctx))
	if d.blocks.trim(); d.options.Resident {
		d.warn("cannot make room in the cache", d.sweepCache(d.ctx))
	}
}

// Close makes all changes durable, and lets the volume go. It publishes only to
// replace a head that a removed member could open.
func (d *Device) Close() error {
	ctx, cancel := context.WithTimeout(d.ctx, 5*time.Second)
	defer cancel()
	err := d.volume.Close(ctx)
	d.mu.Lock()
	exposed := d.underOldKey()
	d.mu.Unlock()
	if exposed && d.Connected() {
		_ = d.Publish(ctx) // or else the next connection does
	}
	d.link.linger()
	d.stop()
	d.workers.Wait()
	d.blocks.stopFetching()
	d.announceStability()
	err = errors.Join(err, d.volume.Save())
	d.mu.Lock()
	defer d.mu.Unlock()
	_ = d.saveHeads()
	return errors.Join(err, d.save(), d.release())
}

func (d *Device) release() (err error) {
	if d.blocks != nil {
		err = d.blocks.close()
	}
	if d.db.db != nil {
		err = errors.Join(err, d.db.db.Close())
	}
	return errors.Join(err, d.lock.Close())
}
