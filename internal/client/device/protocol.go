package device

import (
	"errors"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
)

// An operation is one USTOR operation, and what goes with it.
type operation struct {
	// begin starts it, under d.mu.
	begin func() error
	// along is a part of the outbox that leaves no gap, for the server to store first.
	along *wire.Upload
	// epoch is that of the head that it writes, if any. What goes along is no older.
	epoch *uint32
}

// errOldKey refuses an operation that was prepared before the device learnt of a removal.
var errOldKey = errors.New("a member has been removed, so the head needs the new key")

func outdated(epoch uint32, keys roster.Keys) bool { return int(epoch) < len(keys)-1 }

var errLost = fault.New(fault.Offline, "the connection to the server was lost")

// operate runs an operation. Any failure but errOldKey ends the session, as the next
// one sends the same SUBMIT again.
func (d *Device) operate(s *session, op operation) error {
	d.operating.Lock()
	defer d.operating.Unlock()
	d.courtesy.ask(s.ctx)
	stored := d.blocks.position()
	if s.over() {
		return errLost
	}
	if op.along != nil {
		stored = max(stored, op.along.Position)
	}
	err := d.locked(func() error {
		if err := d.barred(); err != nil {
			return err
		}
		if op.epoch != nil && outdated(*op.epoch, d.keys()) {
			return errOldKey
		}
		d.unsaved = true
		return d.verdict(op.begin())
	})
	if err == nil {
		err = d.complete(s, op.along, stored)
	}
	if err != nil && !errors.Is(err, errOldKey) {
		s.end(err)
	}
	return err
}

// resume finishes the operation that a crash or a lost connection left pending.
// The server may have lost a write's blocks along with its SUBMIT.
//
// The SUBMIT goes out even if its head is under a key that a removed member holds: the
// server may have it, and would take another in its place for a clone's. The next head is then due at once.
func (d *Device) resume(s *session) error {
	d.operating.Lock()
	defer d.operating.Unlock()
	d.mu.Lock()
	w := d.ledger.Part.Writing
	d.mu.Unlock()
	if w != nil {
		if err := d.awaitUpload(s, min(w.Outbox, d.blocks.outbox.End()), nil); err != nil {
			return err
		}
	}
	return d.complete(s, nil, 0)
}

// complete sends the pending SUBMIT, if there is one, and takes in its answer.
// Nothing leaves the device before the state that it follows from is durable.
func (d *Device) complete(s *session, along *wire.Upload, stored blocks.Position) error {
	d.mu.Lock()
	submit, err := d.faust.Pending(), d.halted()
	if submit != nil && err == nil {
		err = d.save()
	}
	d.mu.Unlock()
	if submit == nil || err != nil {
		return err
	}
	request, parts := wire.TypeSubmit, [][]byte{submit}
	if along != nil {
		request, parts = wire.TypePublish, append([][]byte{codec.AppendBytes(nil, submit)}, along.Encode()...)
	}
	answer, err := s.Start(request, parts...)(s.ctx)
	if fault.Is(err, fault.Refused) {
		_ = d.fetchRoster(s.ctx, s.Client) // which proves a removal or a move
	}
	if err != nil {
		return err
	}
	var commit []byte
	news := false
	err = d.withRoster(s.ctx, s.Client, func() (err error) {
		news, err = d.receive(answer, stored)
		commit = d.faust.Commit()
		return err
	})
	if err != nil {
		return err
	}
	if news {
		s.arrived.Send()
	}
	s.commit(commit, news)
	return nil
}

// receive reports whether the operation has found a new head.
func (d *Device) receive(answer []byte, stored blocks.Position) (news bool, err error) {
	result, err := d.faust.Receive(answer)
	if err != nil {
		return false, d.verdict(err)
	}
	if w := d.ledger.Part.Writing; w != nil {
		d.written(*w, result.Timestamp)
	}
	// A crash may cut the outbox back to its durable part, and what then takes the
	// lost part's place must go up too.
	d.ledger.Stored, d.unsaved = max(d.ledger.Stored, min(stored, d.blocks.outbox.Synced())), true
	fresh := d.openHeads(result)
	if err := d.save(); err != nil {
		return false, err
	}
	d.blocks.confirm(stored, d.ledger.Stored)
	d.takeHeads(fresh)
	return len(fresh.heads) > 0 || fresh.unmerged, nil
}
