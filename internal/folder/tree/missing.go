package tree

import (
	"context"
	"slices"

	"github.com/faustfs/faustfs/internal/blocks"
)

// Missing is the error of a local Loader for nodes that only the server has.
type Missing struct {
	refs   []Ref
	parent *node // if they all have the same
}

func (*Missing) Error() string { return blocks.ErrNotCached.Error() }

// Join returns the nodes of both, so that they cost one round trip. m may be nil.
func (m *Missing) Join(other *Missing) *Missing {
	if m == nil {
		return other
	}
	for _, ref := range other.refs {
		if !slices.Contains(m.refs, ref) {
			m.refs = append(m.refs, ref)
		}
	}
	if m.parent != other.parent { // scattered nodes say nothing for their siblings
		m.parent = nil
	}
	return m
}

// Fetch brings the missing nodes to this device.
func (f *Forest) Fetch(ctx context.Context, m *Missing) error {
	l, wanted := f.Fetching(ctx), make([]blocks.Ref, len(m.refs))
	for at, ref := range m.refs {
		wanted[at] = ref.Block
	}
	l.prefetch(slices.Concat(wanted[:min(len(wanted), prefetchWindow)], m.parent.childBlocks()))
	for at, ref := range m.refs {
		if next := at + prefetchWindow; at%prefetchWindow == 0 && next < len(wanted) {
			l.prefetch(wanted[next:min(len(wanted), next+prefetchWindow)])
		}
		if _, err := l.node(ref, nil); err != nil {
			return err
		}
	}
	return nil
}
