package control

import (
	"context"
	"errors"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/cache"
)

type wantedBlocks struct {
	Kind  blocks.Kind
	Refs  []blocks.Ref
	Sizes []int64
}

var (
	getBlock = define("get block", func(ctx context.Context, o *Owner, w wantedBlocks) ([]byte, error) {
		if len(w.Refs) != 1 {
			return nil, errors.New("one block is fetched at a time")
		}
		return o.Device.Blocks.Get(ctx, w.Kind, w.Refs[0])
	})

	prefetchBlocks = define("prefetch blocks", func(_ context.Context, o *Owner, w wantedBlocks) (none, error) {
		var wants []blocks.Want
		for n, ref := range w.Refs {
			if wants = append(wants, blocks.Want{Kind: w.Kind, Ref: ref}); n < len(w.Sizes) {
				wants[n].Size = w.Sizes[n]
			}
		}
		o.Device.Blocks.Prefetch(context.Background(), wants)
		return none{}, nil
	})
)

// Blocks returns a source that reads the volume's blocks from whichever process has
// it open. It takes no new ones.
func (c *Client) Blocks() blocks.Source {
	return &source{client: c, ahead: make(chan none, 4), plain: cache.New[blocks.Ref](32<<20, func(plain []byte) int { return cap(plain) + 200 })}
}

type source struct {
	client *Client
	ahead  chan none // has a place for each prefetch that is being asked for
	plain  *cache.Cache[blocks.Ref, []byte]
}

func (*source) Put(blocks.Kind, []byte) (blocks.Ref, error) {
	return blocks.Ref{}, errors.ErrUnsupported
}

func (s *source) Cached(_ blocks.Kind, ref blocks.Ref) ([]byte, error) {
	if plain, ok := s.plain.Get(ref); ok {
		return plain, nil
	}
	return nil, blocks.ErrNotCached
}

func (s *source) Get(ctx context.Context, kind blocks.Kind, ref blocks.Ref) ([]byte, error) {
	if plain, ok := s.plain.Get(ref); ok {
		return plain, nil
	}
	plain, err := getBlock.Call(ctx, s.client, wantedBlocks{Kind: kind, Refs: []blocks.Ref{ref}})
	if err == nil {
		s.plain.Add(ref, plain)
	}
	return plain, err
}

func (s *source) Read(ctx context.Context, ref blocks.Ref, offset int64, dst []byte) (int, error) {
	plain, err := s.Get(ctx, blocks.Data, ref)
	return blocks.CopyPart(dst, plain, offset), err
}

func (s *source) Has(ref blocks.Ref) bool {
	_, ok := s.plain.Get(ref)
	return ok
}

func (s *source) Prefetch(ctx context.Context, wants []blocks.Want) {
	var all wantedBlocks
	for _, w := range wants {
		all = wantedBlocks{w.Kind, append(all.Refs, w.Ref), append(all.Sizes, w.Size)}
	}
	select {
	case s.ahead <- none{}:
		go func() {
			_, _ = prefetchBlocks.Call(context.WithoutCancel(ctx), s.client, all)
			<-s.ahead
		}()
	default:
	}
}
