package armor

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"html"
	"io"
	"math/rand/v2"
	"mime/quotedprintable"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func payload(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func replace(old, with string) func(string) string {
	return func(text string) string { return strings.ReplaceAll(text, old, with) }
}

func quote(prefix string) func(string) string {
	return func(text string) string { return prefix + strings.ReplaceAll(text, "\n", "\n"+prefix) }
}

func around(before, after string) func(string) string {
	return func(text string) string { return before + text + after }
}

func rewrap(width int) func(string) string {
	return func(text string) string {
		return string(bytes.Join(slices.Collect(slices.Chunk([]byte(strings.ReplaceAll(text, "\n", "")), width)), []byte("\n")))
	}
}

func inUTF16(order binary.AppendByteOrder, mark string) func(string) string {
	return func(text string) string {
		var encoded []byte
		for _, unit := range utf16.Encode([]rune(mark + text)) {
			encoded = order.AppendUint16(encoded, unit)
		}
		return string(encoded)
	}
}

// People change a text in these ways, and then a program stores it in one of the encodings.
var (
	edits = map[string]func(string) string{
		"as it is":           strings.Clone,
		"CRLF":               replace("\n", "\r\n"),
		"CR":                 replace("\n", "\r"),
		"joined":             replace("\n", ""),
		"joined with spaces": replace("\n", " "),
		"double-spaced":      replace("\n", "\n\n"),
		"rewrapped":          rewrap(61),
		"rewrapped narrowly": rewrap(5),
		"quoted":             quote("> "),
		"quoted three times": quote(">> > "),
		"quoted and joined":  func(text string) string { return strings.ReplaceAll(quote("> ")(text), "\n", " ") },
		"indented":           quote("\t"),
		"no-break spaces":    quote("\u00a0\u00a0"),
		"zero-width breaks":  replace("a", "a\u200b"),
		"typographic dashes": replace("-", "\u2013"),
		"in capitals":        strings.ToUpper,
		"in a code fence":    around("```text\n", "\n```\n"),
		"in backticks":       around("`", "`."),
		"in angle brackets":  around("<", ">"),
		"in a command":       around("$ faustfs probe import team '", "'"),
		"in a mail": around("From: Zoë <zoe@example.org>\nSubject: faustfs probe\n\nRun `faustfs probe import` on this; it starts with faustfs-probe-:\n\n",
			"\n\nSee you at the weekend\n-- \nZoë\n"),
		"with its own quotation": func(text string) string { return text + "\nYou wrote:\n" + quote("> ")(text) },
		"after a preview":        func(text string) string { return text[:40] + "…\n" + text },
	}
	encodings = map[string]func(string) string{
		"UTF-8":                 strings.Clone,
		"UTF-8 with a mark":     around("\ufeff", ""),
		"UTF-16LE":              inUTF16(binary.LittleEndian, "\ufeff"),
		"UTF-16BE":              inUTF16(binary.BigEndian, "\ufeff"),
		"UTF-16 without a mark": inUTF16(binary.LittleEndian, ""),
		"quoted-printable":      quotedPrintable,
		"HTML":                  inHTML,
		"an HTML mail":          func(text string) string { return quotedPrintable(inHTML(text)) },
		"JSON": func(text string) string {
			encoded, _ := json.Marshal(map[string]string{"text": text})
			return string(encoded)
		},
		"a coloured terminal": replace("\n", "\x1b[0m\n\x1b[1;32m"),
	}
)

func quotedPrintable(text string) string {
	var encoded strings.Builder
	w := quotedprintable.NewWriter(&encoded)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return encoded.String()
}

func inHTML(text string) string {
	return strings.NewReplacer("\n", `<br/></div><div dir="ltr">`, "\u00a0", "&nbsp;").Replace(html.EscapeString(text))
}

func TestATextSurvivesBeingPassedOn(t *testing.T) {
	want := payload(1, 300)
	for _, text := range []string{Line(Probe, want), Block(Probe, want)} {
		for edit, change := range edits {
			for encoding, encode := range encodings {
				if got, err := FindOne(Probe, []byte(encode(change(text)))); err != nil || !bytes.Equal(got, want) {
					t.Errorf("%s, in %s: %v", edit, encoding, err)
				}
			}
		}
	}
}

func TestEverySizeAndKind(t *testing.T) {
	for size := range 50 {
		kind := kinds[size%len(kinds)]
		check.Equal(t, check.Must(FindOne(kind, []byte(Block(kind, payload(2, size)))))(t), payload(2, size))
	}
}

func TestTheFormatIsFixed(t *testing.T) {
	check.Equal(t, Line(Ticket, []byte("hi")), "faustfs-ticket-aeaaaaaca3nlyhawvinbuy6q2dizsi6-end")
}

func refused(t *testing.T, text string, want error) {
	t.Helper()
	if _, err := Find(Probe, []byte(text)); !errors.Is(err, want) {
		t.Fatalf("%q gives %v, want %v", text, err, want)
	}
}

func TestACutOffTextSaysSo(t *testing.T) {
	line := Line(Probe, payload(3, 100))
	start, end := len(Probe.opening()), len(line)-len("-end")
	for at := start; at < end; at++ {
		refused(t, line[:at], ErrCutOff)
		refused(t, edits["in a mail"](line[:at]), ErrCutOff)
		if at >= start+wordChars(headerSize) {
			refused(t, line[:at]+line[at+1:], ErrCutOff)
		}
	}
	lines := strings.SplitAfter(Block(Probe, payload(3, 300)), "\n")
	for lost := range len(lines) - 1 {
		refused(t, strings.Join(slices.Delete(slices.Clone(lines), lost, lost+1), ""), ErrCutOff)
	}
	refused(t, line[len(line)-30:], ErrCutOff)
	_, err := Find(Probe, []byte(line[:60]))
	check.Fails(t, err, "cut off", "copy all of it again")
}

func TestADamagedTextSaysSo(t *testing.T) {
	line := Line(Probe, payload(4, 100))
	for at := len(Probe.opening()); at < len(line)-len("-end"); at++ {
		for _, typo := range "a70" {
			if rune(line[at]) != typo {
				refused(t, line[:at]+string(typo)+line[at+1:], ErrAltered)
			}
		}
		refused(t, line[:at]+"0"+line[at:], ErrAltered)
	}
	_, err := Find(Probe, []byte(line[:50]+"00"+line[52:]))
	check.Fails(t, err, "mistyped or altered", "copy all of it again")
}

func TestAForeignTextSaysWhatItIs(t *testing.T) {
	invitation := Line(Invitation, payload(5, 100))
	for _, text := range []string{invitation, invitation[:80]} {
		_, err := Find(Probe, []byte(text))
		check.Is(t, err, ErrAbsent)
		check.Fails(t, err, "this is a faustfs invitation", "needs a faustfs probe")
	}
	for _, text := range []string{"", "Could you send me a faustfs probe?", string(payload(5, 5000))} {
		_, err := Find(Probe, []byte(text))
		check.Is(t, err, ErrAbsent)
		check.Fails(t, err, `starts with "faustfs-probe-"`)
	}
	refused(t, Probe.opening()+Word([]byte{format + 1, 0, 0, 0, 0})+"-end", codec.ErrNewer)
}

func TestSeveralTexts(t *testing.T) {
	var want [][]byte
	text := Line(Invitation, []byte("another kind")) + Line(Probe, payload(0, 500))[:100]
	for n := range byte(200) {
		want = append(want, payload(n, 20))
		text += Block(Probe, want[n]) + Line(Probe, want[0])
	}
	check.Equal(t, check.Must(Find(Probe, []byte(text)))(t), want)
	_, err := FindOne(Probe, []byte(text))
	check.Fails(t, err, "200 different probes")
}

func TestReadHasALimit(t *testing.T) {
	_, err := Read(endless{})
	check.Fails(t, err, "larger than 48 MiB")
}

func TestTheLargestPayloadFitsAText(t *testing.T) {
	const part = 64
	text := Block(Evidence, bytes.Repeat([]byte{1}, MaxPayload/part))
	check.Equal(t, part*len(text) <= MaxText, true)
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func FuzzFind(f *testing.F) {
	f.Add([]byte(Block(Probe, payload(6, 50))))
	f.Add([]byte(encodings["an HTML mail"](Block(Probe, payload(6, 50)))))
	f.Add([]byte(Probe.opening() + Word([]byte{format, 255, 255, 255, 255})))
	f.Fuzz(func(t *testing.T, data []byte) {
		payloads, err := Find(Probe, data)
		check.Equal(t, err == nil, len(payloads) > 0)
		check.Equal(t, bytes.Equal(check.Must(FindOne(Probe, []byte(Block(Probe, data))))(t), data), true)
		if word, err := ParseWord(string(data), 4); err == nil {
			check.Equal(t, Word(word), strings.ToLower(string(data)))
		}
	})
}
