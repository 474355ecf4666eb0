package reuse

import (
	"encoding/binary"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// generationSize bounds an index to twice as many entries: about 12 MiB of memory,
// and enough for the default cache.
const generationSize = 100_000

// A place is where a fingerprint was seen. The file may have changed since, or be gone.
type place struct {
	file   records.ID
	offset int64
}

// A slot is one of the two entries that a fingerprint can have: where it was last seen, and
// where before. So the original is still found when its copy has been deleted.
type slot struct {
	fingerprint fingerprint
	earlier     uint32 // 0 or 1; a bool would leave padding, which makes a map slower
}

// An index forgets the entries that it has not been given for longest, a generation at a time.
type index struct {
	young, old map[slot]place
	changed    bool
}

func (x *index) get(s slot) (place, bool) {
	p, ok := x.young[s]
	if !ok {
		p, ok = x.old[s]
	}
	return p, ok
}

func (x *index) set(s slot, p place) {
	if known, ok := x.young[s]; ok && known == p {
		return
	}
	if x.young == nil || len(x.young) >= generationSize {
		x.old, x.young = x.young, map[slot]place{}
	}
	x.young[s], x.changed = p, true
}

// places returns where a fingerprint was seen, the earlier first.
func (x *index) places(f fingerprint) []place {
	last, ok := x.get(slot{f, 0})
	if !ok {
		return nil
	}
	if earlier, ok := x.get(slot{f, 1}); ok {
		return []place{earlier, last}
	}
	return []place{last}
}

// add notes a place. source is a file that is known to exist, and so stays listed.
func (x *index) add(f fingerprint, p place, source records.ID) {
	switch known := x.places(f); {
	case len(known) == 0 || known[len(known)-1].file == p.file:
	case known[0].file == p.file:
		x.set(slot{f, 1}, p)
		return
	case len(known) == 1 || known[1].file == source:
		x.set(slot{f, 1}, known[len(known)-1])
	}
	x.set(slot{f, 0}, p)
}

func (x *index) encode() (data []byte) {
	for _, generation := range [...]map[slot]place{x.old, x.young} {
		for s, p := range generation {
			data = binary.AppendUvarint(data, uint64(s.fingerprint)<<1|uint64(s.earlier))
			data = binary.AppendUvarint(append(data, p.file[:]...), uint64(p.offset))
		}
	}
	return data
}

// decodeIndex keeps the entries up to the first that is malformed.
func decodeIndex(data []byte) (x index) {
	for r := codec.NewReader(data); r.More(); {
		var p place
		key := r.Uint()
		r.Fill(p.file[:])
		if p.offset = r.Size(); p.file == records.RootID || p.offset > content.MaxSize {
			break
		}
		x.set(slot{fingerprint(key >> 1), uint32(key & 1)}, p)
	}
	x.changed = false
	return x
}
