package device

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/history"
	"github.com/faustfs/faustfs/internal/volume"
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

	latest     history.Latest
	block      blocks.Block
	weight     volume.Batch // of all actors together
	unreadable error
}

func (d *Device) openHead(h head) head {
	v, err := codec.Unmarshal[registerValue](h.Value)
	var plain []byte
	if err == nil {
		plain, err = blocks.Open(d.keys(), blocks.Head, v.Sealed, nil)
	}
	if err != nil {
		h.unreadable = fault.New(fault.Damaged, "its head cannot be opened: %w", err)
		return h
	}
	h.block = blocks.Block{Name: blocks.NameOf(v.Sealed), Data: v.Sealed}
	if h.latest.Head, h.unreadable = history.Format.Decode(plain); h.unreadable == nil {
		h.latest.Ref = blocks.Ref{Epoch: v.Epoch, Name: h.block.Name}
	}
	for _, batch := range h.latest.Snapshot.Clock {
		h.weight += batch
	}
	return h
}

// A reading is what an operation found in the registers.
type reading struct {
	heads    []head
	unmerged []head
}

// openHeads opens the heads in a result. The caller holds d.mu.
func (d *Device) openHeads(result ustor.Result) (r reading) {
	seen := d.volume.Backlog().Base.Clock
	for _, register := range result.Registers {
		if d.marks[register.Slot] = register.Mark; register.Slot == d.self().Slot || len(register.Value) == 0 {
			continue
		}
		h := d.heads[register.Slot]
		if !slices.Equal(h.Value, register.Value) {
			h = d.openHead(head{Slot: register.Slot, Value: register.Value})
			r.heads = append(r.heads, h)
		}
		if h.unreadable != nil || !seen.Covers(h.latest.Snapshot.Clock) {
			r.unmerged, d.ledger.Part.Learned = append(r.unmerged, h), result.Timestamp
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
	for _, h := range r.unmerged {
		d.inbox[h.Slot] = h
	}
}

func (d *Device) loadHeads() error {
	stored, err := readList(d.db, headsName, codec.Unmarshal[head])
	for _, h := range stored {
		if int(h.Slot) < len(d.people.Load().members) {
			d.heads[h.Slot] = d.openHead(h)
		}
	}
	return err
}

// saveHeads stores the heads, for when the server is gone. The caller holds d.mu.
func (d *Device) saveHeads() error {
	if !d.headsUnsaved {
		return nil
	}
	err := d.db.write(listOf(headsName, slices.Collect(maps.Values(d.heads))))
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

func (all latestHeads) horizon() (joined history.Horizon) {
	for _, h := range all {
		if len(h.Horizon) > 0 {
			joined = joined.Join(h.Horizon)
		}
	}
	return joined
}

func (all latestHeads) cleanings() (count uint64) {
	for _, h := range all {
		count += h.Cleanings
	}
	return count
}
