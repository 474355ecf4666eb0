package blocks

import (
	"cmp"
	"slices"
	"sort"
)

// A Span is the positions [From, To) of a log.
type Span struct {
	_        struct{} `cbor:",toarray"`
	From, To Position
}

// Spans are a set of positions: in order, apart, and never changed once made.
type Spans []Span

// Between returns the positions [from, to).
func Between(from, to Position) Spans { return SpansOf(Span{From: from, To: to}) }

// SpansOf returns the union of spans that may overlap, and that it takes over.
func SpansOf(spans ...Span) Spans {
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.From, b.From) })
	joined := spans[:0]
	for _, s := range spans {
		if last := len(joined) - 1; last >= 0 && s.From <= joined[last].To {
			joined[last].To = max(joined[last].To, s.To)
		} else if s.From < s.To {
			joined = append(joined, s)
		}
	}
	return joined
}

// Plus returns the positions that either has.
func (s Spans) Plus(other Spans) Spans { return SpansOf(slices.Concat(s, other)...) }

// Minus returns the positions that other lacks.
func (s Spans) Minus(other Spans) (left Spans) {
	for _, span := range s {
		for other = other.after(span.From); span.From < span.To; other = other[1:] {
			if len(other) == 0 || other[0].From >= span.To {
				left = append(left, span)
				break
			}
			if span.From < other[0].From {
				left = append(left, Span{From: span.From, To: other[0].From})
			}
			if span.From = other[0].To; span.From >= span.To {
				break
			}
		}
	}
	return left
}

// after returns the spans that end after a position.
func (s Spans) after(at Position) Spans {
	return s[sort.Search(len(s), func(n int) bool { return s[n].To > at }):]
}

// Covers reports whether it has all positions of a span.
func (s Spans) Covers(span Span) bool {
	s = s.after(span.From)
	return len(s) > 0 && s[0].From <= span.From && span.To <= s[0].To
}

// Prefix returns the first position that it lacks.
func (s Spans) Prefix() Position {
	if len(s) == 0 || s[0].From > 0 {
		return 0
	}
	return s[0].To
}

// Size counts the positions.
func (s Spans) Size() (size int64) {
	for _, span := range s {
		size += int64(span.To - span.From)
	}
	return size
}
