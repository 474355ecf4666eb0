package device

import (
	"maps"
	"slices"
	"time"

	"github.com/faustfs/faustfs/ustor"
)

// dummyInterval is how often a device reads without a hint. It bounds how long
// a server can delay news and stability by withholding hints.
const dummyInterval = 20 * time.Second

// read reads registers, and then those that their heads must be checked against.
func (d *Device) read(s *session, slots []ustor.Slot) error {
	defer s.arrived.Send()
	// Each round judges all heads so far, but among many writers it may bring further ones.
	for round := 0; len(slots) > 0 && round < 16; round, slots = round+1, d.awaitedRegisters() {
		for some := range slices.Chunk(slots, ustor.MaxReads) {
			if err := d.operate(s, operation{begin: func() error { return d.faust.Read(some...) }}); err != nil {
				return err
			}
		}
	}
	return nil
}

// readAll reads every other member's register, including those of members that
// the reading itself reveals. Alone, a device reads its own.
func (d *Device) readAll(s *session) error {
	p := d.people.Load()
	slots := p.slots(true)
	if len(slots) == 0 {
		slots = []ustor.Slot{p.self.Slot}
	}
	for len(slots) > 0 {
		if err := d.read(s, slots); err != nil {
			return err
		}
		known := len(p.members) - 1
		p = d.people.Load()
		slots = p.slots(true)[known:]
	}
	return nil
}

func (d *Device) dummyRead(s *session) error {
	defer s.arrived.Send()
	defer s.spent.Send()
	return d.operate(s, operation{begin: func() error { return d.faust.DummyRead() }})
}

// keepReading follows the server's hints. Only a write's hint leads to a read,
// so reads never cause reads.
func (d *Device) keepReading(s *session) {
	dummy := time.NewTicker(dummyInterval)
	defer dummy.Stop()
	for {
		var err error
		select {
		case <-s.ctx.Done():
			return
		case <-s.news.Sent():
			err = d.followNews(s)
		case hint := <-s.commits:
			d.takeHint(s, hint)
		case <-dummy.C:
			err = d.dummyRead(s)
		case <-d.blocks.unconfirmed.Sent():
			err = d.dummyRead(s)
		}
		if err != nil {
			s.end(err)
		}
	}
}

func (d *Device) followNews(s *session) error {
	s.mu.Lock()
	slots, appended := slices.Sorted(maps.Keys(s.written)), s.appended
	clear(s.written)
	s.appended = false
	s.mu.Unlock()
	unknown := func(slot ustor.Slot) bool { return int(slot) >= len(d.people.Load().names) }
	if appended || slices.ContainsFunc(slots, unknown) {
		if err := d.fetchRoster(s.ctx, s.Client); err != nil {
			return err
		}
	}
	return d.read(s, slices.DeleteFunc(slots, unknown))
}

// takeHint saves only what makes a write stable. The rest waits for the next
// operation, so that other members' dummy reads cost no disk writes.
func (d *Device) takeHint(s *session, hint []byte) {
	_ = d.withRoster(s.ctx, s.Client, func() error { // a bad hint is no worse than none
		waiting := len(d.unconfirmed())
		if _, err := d.faust.Hint(hint); err != nil {
			return d.verdict(err)
		}
		if d.unsaved = true; len(d.unconfirmed()) < waiting {
			return d.save()
		}
		return nil
	})
}
