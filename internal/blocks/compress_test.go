package blocks

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"runtime"
	"slices"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/faustfs/faustfs/internal/testing/check"
)

func noise(size int) []byte {
	data := make([]byte, size)
	rand.Read(data)
	return data
}

func lines(size int) (text []byte) {
	for n := 0; len(text) < size; n++ {
		text = fmt.Appendf(text, "line %d says much the same as the others\n", n)
	}
	return text[:size]
}

func TestOnlyWhatShrinksIsCompressed(t *testing.T) {
	const full = 256 << 10
	for name, c := range map[string]struct {
		plain   []byte
		sampled bool // as worth a try
		percent int  // at most, of the size without compression; 100 wants that very size
	}{
		"nothing":           {nil, false, 100},
		"a byte":            {[]byte{7}, true, 100},
		"a short text":      {lines(200), true, 80},
		"text":              {lines(full), true, 15},
		"zeros":             {make([]byte, full), true, 1},
		"digits":            {hex.AppendEncode(nil, noise(full/2)), true, 55},
		"noise, then text":  {append(noise(full/2), lines(full/2)...), true, 60},
		"a little noise":    {noise(1025), false, 100},
		"noise":             {noise(full), false, 100},
		"up to the limit":   {lines(maxExpanded), true, 15},
		"more than a limit": {lines(maxExpanded + 1), true, 100},
	} {
		t.Run(name, func(t *testing.T) {
			_, raw := Seal(twoEpochs[:1], Data, c.plain, nil)
			_, b := SealCompressed(twoEpochs[:1], c.plain, nil)
			if len(b.Data)*100 > len(raw.Data)*c.percent || c.percent == 100 && len(b.Data) != len(raw.Data) {
				t.Errorf("%d bytes in place of %d", len(b.Data), len(raw.Data))
			}
			check.Equal(t, mayShrink(c.plain), c.sampled)
			check.Equal(t, b.Data[:2], raw.Data[:2]) // all that the server can read
			check.Equal(t, b.Plausible() && Genuine(twoEpochs, b.Data), true)

			wrapped := Wrap(twoEpochs, b)
			check.Equal(t, wrapped.Data[0], formatWrapped)
			check.Equal(t, bytes.Equal(check.Must(openServed(twoEpochs, Data, b.Name, wrapped.Data))(t), c.plain), true)
			plain, memory, err := OpenData(twoEpochs, b.Data)
			check.OK(t, err)
			check.Equal(t, bytes.Equal(plain, c.plain) && cap(memory) >= len(plain), true)
			_, err = Open(twoEpochs, Node, b.Data)
			check.Fails(t, err, "damaged")
		})
	}
}

func TestContentThatIsAFrameStaysOne(t *testing.T) {
	frame := encoder.EncodeAll(lines(5000), nil)
	_, b := SealCompressed(twoEpochs, frame, nil)
	check.Equal(t, check.Must(Open(twoEpochs, Data, b.Data))(t), frame)
}

// zeroFrame returns a frame of so many times 128 KiB, with the given header after its magic number.
func zeroFrame(header []byte, times int) []byte {
	frame := slices.Concat([]byte{0x28, 0xb5, 0x2f, 0xfd}, header, bytes.Repeat([]byte{2, 0, 0x10, 0}, times))
	frame[len(frame)-4] |= 1 // the last part
	return frame
}

func TestABlockThatWouldExpandTooFarIsRefusedInBoundedMemory(t *testing.T) {
	const gibibyte = 8192
	oneMiB := []byte{0xa0, 0, 0, 0x10, 0}
	check.Equal(t, len(check.Must(expand(zeroFrame(oneMiB, 8)))(t)), maxExpanded)
	for name, frame := range map[string][]byte{
		"a byte too many":   encoder.EncodeAll(make([]byte, maxExpanded+1), nil),
		"it says so":        zeroFrame([]byte{0xa0, 0, 0, 0, 0x40}, gibibyte),
		"it claims less":    zeroFrame(oneMiB, gibibyte),
		"it claims more":    zeroFrame(oneMiB, 7),
		"it does not say":   zeroFrame([]byte{0, 0x38}, gibibyte),
		"a vast window":     zeroFrame([]byte{0x80, 0xa0, 0, 0, 0x10, 0}, 8),
		"many frames":       bytes.Repeat(zeroFrame(oneMiB, 8), 1024),
		"a silent second":   append(zeroFrame(oneMiB, 8), zeroFrame([]byte{0, 0x38}, gibibyte)...),
		"it is cut short":   zeroFrame(oneMiB, 8)[:20],
		"it is no frame":    noise(500),
		"it has no content": nil,
	} {
		t.Run(name, func(t *testing.T) {
			_, b := Seal(twoEpochs, compressed, frame, nil)
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			_, err := Open(twoEpochs, Data, b.Data)
			runtime.ReadMemStats(&after)
			check.Is(t, err, errExpansion)
			if used := after.TotalAlloc - before.TotalAlloc; used > 8*maxExpanded {
				t.Errorf("it took %d bytes", used)
			}
		})
	}
}

func FuzzExpand(f *testing.F) {
	f.Add(encoder.EncodeAll(lines(5000), nil))
	f.Add(zeroFrame([]byte{0xa0, 0, 0, 0x10, 0}, 8))
	f.Fuzz(func(t *testing.T, frame []byte) {
		if plain, err := expand(frame); err == nil {
			var header zstd.Header
			check.OK(t, header.Decode(frame))
			check.Equal(t, uint64(len(plain)), min(header.FrameContentSize, maxExpanded))
		}
	})
}

func BenchmarkSealData(b *testing.B) {
	for name, plain := range map[string][]byte{"noise": noise(256 << 10), "text": lines(256 << 10)} {
		buffer := make([]byte, SealedSize(len(plain)))
		b.Run(name+"/as it is", func(b *testing.B) {
			for b.SetBytes(int64(len(plain))); b.Loop(); {
				Seal(twoEpochs, Data, plain, buffer)
			}
		})
		b.Run(name+"/compressed", func(b *testing.B) {
			for b.SetBytes(int64(len(plain))); b.Loop(); {
				SealCompressed(twoEpochs, plain, buffer)
			}
		})
	}
}
