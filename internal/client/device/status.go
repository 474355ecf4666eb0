package device

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// A State sums up a volume. Scripts rely on these names.
type State string

// The states of a volume.
const (
	Online  State = "online"
	Offline State = "offline"
	Failed  State = "failed"
	Stale   State = "stale"
	Removed State = "removed"
)

// A Status is what `faustfs status --json` prints.
type Status struct {
	Volume     string `json:"volume"`
	Member     string `json:"member"`
	State      State  `json:"state"`
	Reason     string `json:"reason,omitempty"` // for any state but Online
	Server     string `json:"server"`
	Mountpoint string `json:"mountpoint"`

	Timestamp        ustor.Timestamp            `json:"timestamp"`
	LastWrite        ustor.Timestamp            `json:"last_write"`
	Stable           map[string]ustor.Timestamp `json:"stable"`
	WaitingSince     map[string]time.Time       `json:"waiting_since"` // of the first write that each has not confirmed
	UnpublishedBytes int64                      `json:"unpublished_bytes"`
	Conflicts        int                        `json:"conflicts"`

	CacheBytes    int64          `json:"cache_bytes"`
	CacheLimit    int64          `json:"cache_limit"`
	Pins          []string       `json:"pins"`
	PeerAddresses []wire.Address `json:"peer_addresses"` // on which this mount answers probes

	File *FileStatus `json:"file,omitempty"`
}

// A FileStatus says how far the changes to one path have got.
type FileStatus struct {
	Path       string   `json:"path"`
	Published  bool     `json:"published"`
	Pinned     bool     `json:"pinned"`
	StableWith []string `json:"stable_with"`
	WaitingFor []string `json:"waiting_for"`
}

// Filled returns s with empty maps and lists for nil ones, which JSON writes as null.
func (s Status) Filled() Status {
	if s.Stable == nil {
		s.Stable = map[string]ustor.Timestamp{}
	}
	if s.WaitingSince == nil {
		s.WaitingSince = map[string]time.Time{}
	}
	s.Pins, s.PeerAddresses = append([]string{}, s.Pins...), append([]wire.Address{}, s.PeerAddresses...)
	if f := s.File; f != nil {
		f.StableWith, f.WaitingFor = append([]string{}, f.StableWith...), append([]string{}, f.WaitingFor...)
	}
	return s
}

// Err returns the error that a halted volume's State stands for.
func (s Status) Err() error {
	switch s.State {
	case Failed:
		return fault.New(fault.Failed, "%s", s.Reason)
	case Stale, Removed:
		return fault.New(fault.Stale, "%s", s.Reason)
	default:
		return nil
	}
}

// Status reports what the device knows now. It waits only for what it must
// fetch to count conflicts, and until ctx ends.
func (d *Device) Status(ctx context.Context) Status {
	conflicts, _ := d.volume.Conflicts(ctx) // offline, those that can be counted
	backlog := d.volume.Backlog()
	session, lost := d.link.current()
	d.mu.Lock()
	defer d.mu.Unlock()
	s := Status{
		Volume: d.dir.Name(), Member: d.name(d.self().Slot), State: Online, Server: string(d.endpoint().Addresses[0]),
		Timestamp: d.faust.Timestamp(), LastWrite: d.published().Timestamp,
		Stable: map[string]ustor.Timestamp{}, WaitingSince: map[string]time.Time{},
		UnpublishedBytes: d.unpublishedBytes(backlog), Conflicts: len(conflicts),
		CacheBytes: d.blocks.size() + d.blocks.kept.Size(), CacheLimit: d.blocks.limit, Pins: slices.Clone(d.pins), PeerAddresses: d.probing.addresses,
	}
	switch halt := d.barred(); {
	case fault.Is(halt, fault.Failed):
		s.State, s.Reason = Failed, halt.Error()
	case errors.Is(halt, errRemoved):
		s.State, s.Reason = Removed, halt.Error()
	case fault.Is(halt, fault.Offline):
		s.State, s.Reason = Offline, halt.Error()
	case halt != nil:
		s.State, s.Reason = Stale, halt.Error()
	case session == nil:
		s.State, s.Reason = Offline, lost.Error()
	default:
		s.Server = string(session.Address)
	}
	for _, j := range d.others() {
		s.Stable[d.name(j)] = d.faust.Stable(j)
		if since, waiting := d.waitingSince(j); waiting {
			s.WaitingSince[d.name(j)] = since
		}
	}
	return s
}

// waitingSince returns the time of the first write that j has not confirmed. The
// caller holds d.mu.
func (d *Device) waitingSince(j ustor.Slot) (time.Time, bool) {
	for _, p := range d.ledger.Part.Published {
		if p.Timestamp > d.faust.Stable(j) {
			return time.Unix(0, p.Since), true
		}
	}
	return time.Time{}, false
}

// Unpublished returns about how many bytes the server lacks, and 0 only if it has all.
func (d *Device) Unpublished() int64 {
	backlog := d.volume.Backlog()
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.unpublishedBytes(backlog)
}

// recordBytes is roughly what a record weighs.
const recordBytes = 64

// unpublishedBytes is 0 exactly when all changes are published. The caller holds d.mu.
func (d *Device) unpublishedBytes(b volume.Backlog) int64 {
	last := d.published()
	if b.Records == 0 && b.Writing == 0 && b.Base.Clock[d.actor()] <= last.Batch {
		return 0
	}
	return max(1, int64(d.blocks.outbox.End()-d.blocks.position())+b.Bytes+int64(b.Records)*recordBytes)
}

// FileStatus reports on a path from the volume's root, and all below it.
func (d *Device) FileStatus(ctx context.Context, path string) (*FileStatus, error) {
	p, err := d.volume.Provenance(ctx, path)
	if err != nil {
		return nil, d.pathError(path, err)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	mine := p.Clock[d.actor()]
	f := &FileStatus{Path: path, Published: !p.Open && mine <= d.published().Batch}
	f.Pinned = slices.ContainsFunc(d.pins, func(pin string) bool { return within(pin, path) })
	var needed ustor.Timestamp // an operation of this device that comes after all those changes
	if at := slices.IndexFunc(d.ledger.Part.Published, func(p publication) bool { return p.Batch >= mine }); mine > 0 && at >= 0 {
		needed = d.ledger.Part.Published[at].Timestamp
	}
	for _, j := range d.others() {
		others := maps.Clone(p.Clock) // a member holds its own changes
		maps.DeleteFunc(others, func(a roster.Actor, _ volume.Batch) bool {
			return a == d.actor() || a.Member() == d.people.Load().actorOf(j).Member()
		})
		if w := d.faust.Stable(j); f.Published && w >= needed && (len(others) == 0 || w >= d.ledger.Part.Learned) {
			f.StableWith = append(f.StableWith, d.name(j))
		} else {
			f.WaitingFor = append(f.WaitingFor, d.name(j))
		}
	}
	return f, nil
}
