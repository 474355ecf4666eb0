package devicesim

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/testing/check"
)

// A piece is the bytes of one write. No two are alike.
type piece struct {
	number  int
	data    []byte
	by      *member
	written time.Time
	safety  safety
	// forgiven says that it may be missing at the end, and orphaned that only a server may have it.
	forgiven, orphaned bool
}

// A safety is how far a piece is known to have got.
type safety int

const (
	inMemory safety = iota
	onDevice
	published
)

// A version is a file's content.
type version []*piece

func (v version) size() (size int64) {
	for _, p := range v {
		size += int64(len(p.data))
	}
	return size
}

func (v version) is(data []byte) bool {
	for _, p := range v {
		if len(data) < len(p.data) || !slices.Equal(data[:len(p.data)], p.data) {
			return false
		}
		data = data[len(p.data):]
	}
	return len(data) == 0
}

func (v version) extends(earlier version) bool {
	return len(v) >= len(earlier) && slices.Equal(v[:len(earlier)], earlier)
}

// forgive lets the pieces vanish, as a program that was shown them has destroyed them.
func (v version) forgive() {
	for _, p := range v {
		p.forgiven = true
	}
}

func (v version) String() string {
	names := make([]string, len(v))
	for n, p := range v {
		names[n] = fmt.Sprint("#", p.number)
	}
	return fmt.Sprintf("[%s]", strings.Join(names, " "))
}

// A model knows all content that was ever written. No two versions have the same
// size, so a size says which one a device shows, even where it cannot be read.
type model struct {
	pieces   version
	versions map[int64]version
}

func newModel() model { return model{versions: map[int64]version{0: nil}} }

var noise = sync.OnceValue(func() []byte {
	data := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
})

// digits are noise that compresses.
var digits = sync.OnceValue(func() []byte { return hex.AppendEncode(nil, noise()[:len(noise())/2]) })

// extend returns a new version that has a piece of about size bytes after those of base.
func (m *model) extend(base version, size int, by *member) version {
	for m.versions[base.size()+int64(size)] != nil {
		size++
	}
	p := &piece{number: len(m.pieces) + 1, by: by, written: time.Now()}
	if p.data = noise()[p.number*64:][:size]; p.number%2 == 0 {
		p.data = digits()[p.number*64:][:size]
	}
	v := append(slices.Clip(base), p)
	m.pieces, m.versions[v.size()] = append(m.pieces, p), v
	return v
}

// since returns what a member has written from a time on.
func (m *model) since(by *member, from time.Time) version {
	return slices.DeleteFunc(slices.Clone(m.pieces), func(p *piece) bool { return p.by != by || p.written.Before(from) })
}

// secure notes how far a member's pieces from before a time have got.
func (m *model) secure(by *member, before time.Time, s safety) {
	for _, p := range m.pieces {
		if p.by == by && !p.written.After(before) {
			p.safety = max(p.safety, s)
		}
	}
}

// below returns a member's pieces that are less safe than s.
func (m *model) below(by *member, s safety) version {
	return slices.DeleteFunc(m.since(by, time.Time{}), func(p *piece) bool { return p.safety >= s })
}

// orphan notes that a device has lost some pieces. Those that it had not published are gone.
func (v version) orphan() {
	for _, p := range v {
		p.orphaned, p.forgiven = true, p.forgiven || p.safety < published
	}
}

// vanished returns the pieces that a folder lacks with no excuse.
func (m *model) vanished(l listing, serverKeptAll bool) version {
	missing := slices.DeleteFunc(slices.Clone(m.pieces), func(p *piece) bool { return p.forgiven || p.orphaned && !serverKeptAll })
	for _, size := range l {
		missing = slices.DeleteFunc(missing, func(p *piece) bool { return slices.Contains(m.versions[size], p) })
	}
	return missing
}

func TestTheModelOwesWhatNobodyWasShown(t *testing.T) {
	m, bob := newModel(), &member{}
	first := m.extend(nil, 10, bob)
	longer, rival := m.extend(first, 10, bob), m.extend(nil, 20, bob)
	check.Equal(t, []int64{longer.size(), rival.size()}, []int64{20, 21})
	check.Equal(t, m.vanished(listing{"a": 20, "d": directory}, true).String(), "[#3]")
	first.forgive()
	check.Equal(t, m.vanished(listing{"a": 21}, true).String(), "[#2]")

	longer[1].safety = published
	m.since(bob, time.Time{}).orphan()
	check.Equal(t, m.vanished(nil, true).String(), "[#2]")
	check.Equal(t, m.vanished(nil, false).String(), "[]")
}
