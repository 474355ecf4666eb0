package device

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/ustor"
)

// A registerValue is a head's block, and the epoch that opens it.
type registerValue struct {
	_      struct{} `cbor:",toarray"`
	Epoch  uint32
	Sealed []byte
}

// A head is another member's latest, as far as this device knows.
type head struct {
	Slot  ustor.Slot `cbor:"1,keyasint"`
	Value []byte     `cbor:"2,keyasint"` // of its register
	// Sound is the last value before it that was not set aside. The member's history ends there while this one is.
	Sound []byte `cbor:"3,keyasint,omitempty"`
	// Disputed is a member of whom the head claimed a batch that was not published. That
	// is remembered, as the claim would seem true once the member has published more.
	Disputed *ustor.Slot `cbor:"4,keyasint,omitempty"`
	// Foreign counts the actors of other generations that the member's heads were the first to bring here.
	Foreign int `cbor:"5,keyasint,omitempty"`

	latest, sound history.Latest
	block         blocks.Block
	undecodable   error
	unreadable    error        // why it is set aside
	awaits        []ustor.Slot // the registers to read before it can be judged
	merged        bool
}

func openRegister(keys roster.Keys, value []byte) (l history.Latest, block blocks.Block, err error) {
	v, err := codec.Unmarshal[registerValue](value)
	var plain []byte
	if err == nil {
		plain, err = blocks.Open(keys, blocks.Head, v.Sealed, nil)
	}
	if err == nil {
		l.Head, err = history.Format.Decode(plain)
	}
	if err != nil {
		return history.Latest{}, block, fault.New(fault.Damaged, "its head cannot be read: %w", err)
	}
	block = blocks.Block{Name: blocks.NameOf(v.Sealed), Data: v.Sealed}
	l.Ref = blocks.Ref{Epoch: v.Epoch, Name: block.Name}
	return l, block, nil
}

// next returns the head that takes the place of h.
func (h head) next(keys roster.Keys, slot ustor.Slot, value []byte) head {
	n := head{Slot: slot, Value: value, Sound: h.Sound, sound: h.sound, Foreign: h.Foreign}
	if h.unreadable == nil {
		n.Sound, n.sound = h.Value, h.latest
	}
	n.latest, n.block, n.undecodable = openRegister(keys, value)
	return n
}

// A reading is what an operation found in the registers.
type reading struct {
	slots    []ustor.Slot
	heads    []head // those that are new
	unmerged bool
}

// openHeads opens the heads in a result. The caller holds d.mu.
func (d *Device) openHeads(result ustor.Result) (r reading) {
	seen := d.volume.Backlog().Base.Clock
	for _, register := range result.Registers {
		r.slots = append(r.slots, register.Slot)
		if d.marks[register.Slot] = register.Mark; register.Slot == d.self().Slot || len(register.Value) == 0 {
			continue
		}
		h := d.heads[register.Slot]
		if !slices.Equal(h.Value, register.Value) {
			h = h.next(d.keys(), register.Slot, register.Value)
			r.heads = append(r.heads, h)
		}
		if h.undecodable != nil || !seen.Covers(h.latest.Snapshot.Clock) {
			r.unmerged, d.ledger.Part.Learned = true, result.Timestamp
		}
	}
	return r
}

const maxSkew = 10 * time.Minute

// takeHeads uses a reading, once its operation is durable. The caller holds d.mu.
func (d *Device) takeHeads(r reading) {
	for _, h := range r.heads {
		d.heads[h.Slot], d.headsUnsaved = h, true
		if ahead := time.Until(time.Unix(0, h.latest.Time)); ahead > maxSkew {
			d.warnAlways("a clock is wrong", fmt.Errorf("that of %s is at least %s ahead of this device's. No file is lost by that, "+
				"but history, `restore --at` and `gc --keep` go by the clocks; set the wrong one right", d.name(h.Slot), ahead.Round(time.Minute)))
		}
	}
	d.judgeHeads(r.slots)
}

// judgeHeads checks all heads that are not merged, given the registers that have
// just been read. The caller holds d.mu.
func (d *Device) judgeHeads(read []ustor.Slot) headCheck {
	c := headCheck{people: d.people.Load(), heads: d.heads, merged: d.volume.Backlog().Base.Clock, published: d.sentBatch(), read: read}
	for slot, h := range d.heads {
		if !h.merged {
			d.heads[slot] = c.judge(h)
			d.headsUnsaved = d.headsUnsaved || d.heads[slot].Disputed != h.Disputed
		}
	}
	return c
}

// sentBatch returns this member's last batch that others may have. The caller holds d.mu.
func (d *Device) sentBatch() volume.Batch {
	if w := d.ledger.Part.Writing; w != nil {
		return w.Head.Snapshot.Clock[d.actor()]
	}
	return d.ledger.Own.Snapshot.Clock[d.actor()]
}

// awaitedRegisters returns those that some head cannot be judged without.
func (d *Device) awaitedRegisters() (slots []ustor.Slot) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, h := range d.heads {
		slots = append(slots, h.awaits...)
	}
	slices.Sort(slots)
	return slices.Compact(slots)
}

// loadHeads needs the volume.
func (d *Device) loadHeads() error {
	stored, err := readList(d.db, headsName, codec.Unmarshal[head])
	for _, h := range stored {
		if int(h.Slot) < len(d.people.Load().members) {
			h.latest, h.block, h.undecodable = openRegister(d.keys(), h.Value)
			h.sound, _, _ = openRegister(d.keys(), h.Sound)
			d.heads[h.Slot] = h
		}
	}
	d.judgeHeads(nil)
	return err
}

// saveHeads stores the heads, for when the server is gone. The caller holds d.mu.
func (d *Device) saveHeads() error {
	if !d.headsUnsaved {
		return nil
	}
	all := slices.Collect(maps.Values(d.heads))
	for n := range all {
		if all[n].merged {
			all[n].Sound = nil
		}
	}
	err := d.db.write(listOf(headsName, all))
	d.headsUnsaved = err != nil
	return err
}

// latestHeads are the members' latest heads, by slot.
type latestHeads map[ustor.Slot]history.Latest

// registers returns the heads of this generation, this member's too. The caller holds d.mu.
func (d *Device) registers() latestHeads {
	all := latestHeads{}
	for slot, h := range d.heads {
		if h.unreadable == nil {
			all[slot] = h.latest
		} else if h.sound.Number > 0 {
			all[slot] = h.sound
		}
	}
	if d.ledger.Part.Registered {
		all[d.self().Slot] = d.ledger.Own
	}
	return all
}

func (d *Device) currentRegisters() latestHeads {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.registers()
}

// inherit adds the last heads from earlier generations, for members that have none in this one.
func (d *Device) inherit(ctx context.Context, registers latestHeads) (latestHeads, error) {
	all := maps.Clone(registers)
	for slot, ref := range noteOf(d.currentRoster(), d.keys()).Heads {
		if _, ok := all[slot]; ok || int(slot) >= len(d.people.Load().members) {
			continue
		}
		if h, err := d.chains.Load(ctx, ref); err == nil {
			all[slot] = h
		} else if !fault.Is(err, fault.Damaged) {
			return nil, err
		}
	}
	return all, nil
}

func (all latestHeads) cleanings() (count uint64) {
	for _, h := range all {
		count += h.Cleanings
	}
	return count
}

// unreadableHeads reports the active members' heads that are set aside.
func (d *Device) unreadableHeads() (failures error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, j := range d.others() {
		failures = errors.Join(failures, d.heads[j].unreadable)
	}
	return failures
}
