package replicated

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/replicas"
)

// A catalog is the volumes during one epoch. Its object lists every generation which may have data.
type catalog struct {
	life   context.Context // of the epoch
	epoch  epoch
	adding sync.Mutex

	mu      sync.Mutex
	listed  []store.Generation
	volumes map[store.Generation]*volume
}

const catalogName = "catalog"

var catalogFormat = codec.Format[[]byte]{Name: "cluster catalog", Number: 1}

// loadCatalog writes back what it reads, so that no later epoch finds anything else.
func loadCatalog(ctx, life context.Context, e epoch) (*catalog, error) {
	c := &catalog{life: life, epoch: e, volumes: map[store.Generation]*volume{}}
	data, err := c.epoch.Read(ctx, catalogName)
	if err == nil && len(data) > 0 {
		data, err = catalogFormat.Decode(data)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the list of volumes: %w", err)
	}
	for r := codec.NewReader(data); r.More(); {
		var g store.Generation
		r.Fill(g[:])
		c.enter(g)
	}
	return c, c.write(ctx, c.listed)
}

func (c *catalog) write(ctx context.Context, all []store.Generation) error {
	var data []byte
	for _, g := range all {
		data = append(data, g[:]...)
	}
	_, err := c.epoch.Write(ctx, catalogName, catalogFormat.Encode(data))
	return err
}

func (c *catalog) generations() []store.Generation {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.listed)
}

// find returns nil for a generation that is not in the catalog.
func (c *catalog) find(g store.Generation) *volume {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.volumes[g]
}

// maxGenerations is as many as the catalog has room for.
const maxGenerations = replicas.MaxObject/len(store.Generation{}) - 8

// add puts a generation in the catalog, if it is not there.
func (c *catalog) add(g store.Generation) error {
	if c.find(g) != nil {
		return nil
	}
	c.adding.Lock()
	defer c.adding.Unlock()
	all := append(c.generations(), g)
	if c.find(g) != nil {
		return nil
	} else if len(all) > maxGenerations {
		return fmt.Errorf("a cluster holds at most %d volumes; start another", maxGenerations)
	}
	if err := c.epoch.settle(func(ctx context.Context) error { return c.write(ctx, all) }); err != nil {
		return err
	}
	c.enter(g)
	return nil
}

func (c *catalog) enter(g store.Generation) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.listed, c.volumes[g] = append(c.listed, g), &volume{life: c.life, epoch: c.epoch, generation: g, objects: newObjectSet(c.epoch, g)}
}
