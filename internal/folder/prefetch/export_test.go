package prefetch

import (
	"context"
)

type Search = search

// FilesForAMiss is the most files that the credit of one miss pays for.
const FilesForAMiss = missCredit / minCost

// CatchUp does what Run would after one read, and reports whether that read had to fetch.
func (p *Prefetcher) CatchUp(ctx context.Context, s *Search) (missed bool) {
	if len(p.starts) == 0 {
		return false
	}
	read := <-p.starts
	if s.hear(read, p.now(), 2*p.reach.Bytes()) {
		s.begin(p.present(ctx), read.id)
	}
	for s.busy() {
		s.step(ctx, p.present(ctx), p.source)
	}
	return !read.cached
}
