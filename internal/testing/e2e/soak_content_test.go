//go:build linux

package e2e

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

// A piece is what one write of the soak test puts into a file. Its bytes are cells, each
// of which names the piece and its own place in it, so any read shows whose writes it has.
type piece struct{ id, cells uint32 }

// cellSize divides a page, so a write that is cut short leaves whole cells.
const cellSize = 64

func (p piece) String() string { return fmt.Sprint("#", p.id) }

func (p piece) appendCell(data []byte, n uint32) []byte {
	for _, field := range []uint32{p.id, p.cells, n, 0} {
		data = binary.BigEndian.AppendUint32(data, field)
	}
	var noise rand.PCG
	noise.Seed(uint64(p.id), uint64(n))
	for range (cellSize - 16) / 8 {
		data = binary.BigEndian.AppendUint64(data, noise.Uint64())
	}
	return data
}

func (p piece) bytes() []byte {
	data := make([]byte, 0, p.cells*cellSize)
	for n := range p.cells {
		data = p.appendCell(data, n)
	}
	return data
}

// piecesIn returns the whole pieces in a file. One may be cut short, as `sync` or a kill
// can come in the middle of a write. Anything else is content that nobody wrote.
func piecesIn(data []byte) (whole []piece, err error) {
	var p piece
	var next uint32
	want := make([]byte, 0, cellSize)
	for at := 0; at < len(data); at += cellSize {
		cell := data[at:min(at+cellSize, len(data))]
		if len(cell) == cellSize && binary.BigEndian.Uint32(cell[8:]) == 0 {
			p, next = piece{binary.BigEndian.Uint32(cell), binary.BigEndian.Uint32(cell[4:])}, 0
		}
		if !bytes.Equal(cell, p.appendCell(want, next)) {
			return whole, fmt.Errorf("byte %d of %d, after %v and in %v, starts %x, which nobody wrote there", at, len(data), whole, p, cell[:min(len(cell), 12)])
		}
		if next++; next == p.cells {
			whole = append(whole, p)
		}
	}
	return whole, nil
}

func TestSoakContentDescribesItself(t *testing.T) {
	t.Parallel()
	a, b := piece{1, 4}, piece{2, 4}
	const half = 2 * cellSize
	check.Equal(t, check.Must(piecesIn(slices.Concat(a.bytes(), b.bytes())))(t), []piece{a, b})
	check.Equal(t, check.Must(piecesIn(slices.Concat(a.bytes()[:half], b.bytes())))(t), []piece{b})
	for _, mixed := range [][]byte{slices.Concat(a.bytes()[:half], b.bytes()[half:]), a.bytes()[half:], a.bytes()[:half+1], make([]byte, half)} {
		_, err := piecesIn(mixed)
		check.Fails(t, err, "nobody wrote")
	}
}
