package reuse

import (
	"iter"

	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// How much is scanned, by the bytes that have been stored since the start or the last match.
const (
	// nearMatch is how long after a match all is scanned.
	nearMatch = 1 << 20
	// sampleSize is what it takes to meet an anchor that was remembered.
	sampleSize = stride + 2*markReach
	// Samples start a block apart, and the distance doubles up to maxSampleGap.
	maxSampleGap = 4 << 20
)

// A Lender has the contents from which one open file may take extents.
type Lender interface {
	// Content returns the encoded content of a file, or nil. For the borrower
	// itself, it is the one that the program is replacing.
	Content(records.ID) []byte
	// Hold has cleaning spare a content for the borrower. It fails unless, in that
	// same step, the file has that content or the borrower holds it already.
	Hold(file records.ID, payload []byte) bool
}

// A Matcher is the content.Reuser of one open file. It never waits for the network.
type Matcher struct {
	finder *Finder
	file   records.ID
	lender Lender
	reader reader

	followed   *alignment // of the last match
	stored     int64      // since then, or since the start
	nextSample int64
}

// Matcher returns one for a file whose blocks are those of store.
func (f *Finder) Matcher(file records.ID, store *content.Store, lender Lender) *Matcher {
	return &Matcher{finder: f, file: file, lender: lender, reader: reader{store: store}}
}

// First implements content.Reuser.
func (m *Matcher) First(offset int64, data []byte, last bool) content.Extent {
	s, first := span{offset, data, last}, content.Extent{Start: offset, End: offset + int64(len(data))}
	if !m.finder.Enabled() {
		return first
	}
	if offset == 0 { // a program that keeps the file open saves it again
		m.follow(nil)
	}
	e, ok := m.match(s)
	switch {
	case !ok:
		m.stored += int64(len(data))
	case e.Start > offset: // the next call finds it again, and sees more of it
		first.End = e.Start
	default:
		first = e
	}
	source := records.RootID
	if m.followed != nil {
		source = m.followed.file
	}
	m.finder.note(m.file, source, s, int(first.End-offset))
	if last || !ok {
		m.reader.forget()
	}
	return first
}

func (m *Matcher) follow(a *alignment) { m.followed, m.stored, m.nextSample = a, 0, 0 }

// match returns the first extent that is found for some of s. It holds its content, and follows that from then on.
func (m *Matcher) match(s span) (content.Extent, bool) {
	if len(s.data) < minExtent && (!s.last || s.offset > 0 && m.followed == nil) {
		return content.Extent{}, false
	}
	m.reader.begin(m.finder.cfg.Epoch())
	for a, at := range m.guesses(s) {
		if e, ok := m.reader.firstExtent(a, s, at); ok && m.lender.Hold(a.file, a.payload) {
			m.follow(a)
			return e, true
		}
	}
	return content.Extent{}, false
}

// guesses yields the ways in which s may line up with old content, the likeliest first,
// each with an offset at which the two would be equal.
func (m *Matcher) guesses(s span) iter.Seq2[*alignment, int64] {
	return func(yield func(*alignment, int64) bool) {
		scanned := m.toScan(s.data)
		if len(scanned) == 0 {
			return
		}
		likely := m.followed
		if likely == nil {
			likely = m.align(m.file, 0)
		}
		if likely != nil && !yield(likely, s.offset) {
			return
		}
		for at, seen := range m.fingerprints(s, scanned) {
			for _, p := range m.finder.places(seen) {
				if a := m.align(p.file, at-p.offset); a != nil && !yield(a, at) {
					return
				}
			}
		}
		if likely != nil { // after a change in place, this needs no index
			yield(likely, s.offset+int64(len(s.data)))
		}
	}
}

// toScan returns the part of data that is worth scanning. New data gets only samples, and so costs little.
func (m *Matcher) toScan(data []byte) []byte {
	switch {
	case m.followed != nil && m.stored < nearMatch:
		return data
	case m.stored < m.nextSample:
		return nil
	}
	m.nextSample = m.stored + min(max(m.stored, content.BlockSize), maxSampleGap)
	return data[:min(len(data), sampleSize)]
}

// fingerprints yields those to look up for s, with their offsets in the file.
func (m *Matcher) fingerprints(s span, scanned []byte) iter.Seq2[int64, fingerprint] {
	return func(yield func(int64, fingerprint) bool) {
		if s.offset == 0 {
			if head, ok := m.finder.scanner.head(s.data, s.last); ok && !yield(0, head) {
				return
			}
		}
		if len(s.data) < minExtent {
			return
		}
		for at, seen := range m.finder.scanner.anchors(scanned) {
			if !yield(s.offset+int64(at), seen) {
				return
			}
		}
	}
}

// align returns nil if the file has no blocks.
func (m *Matcher) align(file records.ID, shift int64) *alignment {
	payload := m.lender.Content(file)
	if !content.HasBlocks(payload) {
		return nil
	}
	old, err := m.reader.store.OpenEncoded(payload)
	if err != nil {
		return nil
	}
	return &alignment{file: file, payload: payload, old: old, shift: shift}
}
