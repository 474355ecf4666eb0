package replicas

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

var ctx = context.Background()

// A suite runs one algorithm among t faulty nodes and crashing clients. Each run
// checks consistency, that every operation of a live client ends, and that no
// correct node is accused.
type suite struct {
	configs []Config // the first is the smallest
	run     func(*world) error
	// rests names the thresholds that the algorithm cannot do with less of. Each has a
	// seed that has shown it, which only saves time.
	rests seeds
}

type seeds map[string]int

func configs(layout Layout, sizes ...[2]int) (all []Config) {
	for _, nt := range sizes {
		all = append(all, Config{Nodes: nt[0], Faults: nt[1], Layout: layout})
	}
	return all
}

var suites = map[string]suite{
	"DMS":          {configs(LDR, [2]int{5, 1}, [2]int{6, 1}, [2]int{9, 2}), runDMS, seeds{"n-t": 93, "t+1": 1, "2t+1": 0}},
	"DMS3":         {configs(LDR, [2]int{4, 1}, [2]int{7, 2}, [2]int{8, 2}), runDMS, seeds{"n-t": 38, "t+1": 3, "2t+1": 46}},
	"multi-writer": {configs(LDR, [2]int{4, 1}, [2]int{5, 1}, [2]int{7, 2}), runPointer, seeds{"n-t": 115, "2t+1": 35}},
	"LDR":          {configs(LDR, [2]int{4, 1}, [2]int{5, 1}, [2]int{7, 2}), runLDR, seeds{"n-t": 67, "t+1": 6}},
	"coded":        {configs(Coded, [2]int{4, 1}, [2]int{5, 1}, [2]int{7, 2}), runCoded, seeds{"n-t": 2}},
	"takeover": {
		append(configs(LDR, [2]int{4, 1}, [2]int{5, 1}), configs(Coded, [2]int{4, 1}, [2]int{5, 1}, [2]int{7, 2})...),
		runTakeover, seeds{"n-t": 62, "t+1": 3, "2t+1": 46},
	},
}

var weakenings = map[string]func(*thresholds){
	"n-t":  func(h *thresholds) { h.quorum-- },
	"t+1":  func(h *thresholds) { h.vouch-- },
	"2t+1": func(h *thresholds) { h.outvote-- },
}

func (s suite) try(seed int, config Config, weaken func(*thresholds)) error {
	w := newWorld(uint64(seed), config)
	w.weaken = weaken
	w.corrupt()
	return s.run(w)
}

func TestSuites(t *testing.T) {
	t.Parallel()
	for name, s := range suites {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for seed := range check.Scale(15, 3000) {
				config := s.configs[seed%len(s.configs)]
				if err := s.try(seed, config, nil); err != nil {
					t.Fatalf("seed %d, n = %d, t = %d: %v", seed, config.Nodes, config.Faults, err)
				}
			}
		})
	}
}

func TestSuitesFailWithAQuorumWeakenedByOne(t *testing.T) {
	t.Parallel()
	for name, s := range suites {
		for threshold, first := range s.rests {
			t.Run(name+"/"+threshold, func(t *testing.T) {
				t.Parallel()
				for seed := first; seed < first+2000; seed++ {
					if err := s.try(seed, s.configs[0], weakenings[threshold]); err != nil {
						t.Logf("seed %d: %v", seed, err)
						check.OK(t, s.try(seed, s.configs[0], nil))
						return
					}
				}
				t.Fatal("no run noticed")
			})
		}
	}
}

// fuse makes one process in three crash, within about as many messages as it sends.
func (w *world) fuse(messages int) int {
	if w.chance(1.0 / 3) {
		return w.IntN(messages * w.config.Nodes)
	}
	return -1
}

// repeat spawns a process that does something several times, with pauses.
func (w *world) repeat(times, fuse int, do func() error) {
	w.spawn(w.Int64N(100), fuse, func() error {
		for range times {
			if err := do(); err != nil {
				return err
			}
			w.sleep(1 + w.Int64N(1<<w.IntN(8)))
		}
		return nil
	})
}

// runDMS has a reader that can be so far off that many writes pass during one read.
func runDMS(w *world) error {
	var h history
	c := w.client()
	writer, reader := &dmsWriter{c: c, name: "x", source: c.fence.Epoch}, &dmsReader{c: c, name: "x", source: c.fence.Epoch}
	w.repeat(12, w.fuse(16), func() error {
		value := fmt.Sprint(w.step())
		return h.write(w, value, func() error { return writer.write(ctx, []byte(value)) })
	})
	w.repeat(8, -1, func() error {
		for node := range w.running.far {
			w.running.far[node] = w.chance(0.4)
		}
		return h.read(w, func() ([]byte, error) { return reader.read(ctx) })
	})
	return cmp.Or(w.run(), h.regular())
}

// contend has three writers and two readers use one register.
func (w *world) contend(write func(value string) error, read func() ([]byte, error)) (h history, err error) {
	for range 3 {
		w.repeat(3, w.fuse(8), func() error {
			value := fmt.Sprint(w.step())
			return h.write(w, value, func() error { return write(value) })
		})
	}
	for range 2 {
		w.repeat(6, w.fuse(20), func() error { return h.read(w, read) })
	}
	err = w.run()
	return h, err
}

func runPointer(w *world) error {
	c := w.client()
	h, err := w.contend(func(value string) error {
		id, _ := strconv.ParseUint(value, 10, 64)
		_, err := c.writePointer(ctx, "x", func(epoch) epoch { return epoch{ID: id} })
		return err
	}, func() ([]byte, error) {
		p, err := c.readPointer(ctx, "x")
		return []byte(strings.TrimPrefix(fmt.Sprint(p.Value.ID), "0")), err
	})
	return cmp.Or(err, h.regular())
}

func (w *world) contendForObject() (history, error) {
	l := &Leader{w.client()}
	return w.contend(func(value string) error {
		_, err := l.Write(ctx, "x", []byte(value))
		return err
	}, func() ([]byte, error) { return l.Read(ctx, "x") })
}

func runLDR(w *world) error {
	h, err := w.contendForObject()
	return cmp.Or(err, h.atomic())
}

// runCoded has finitely many writes, which is when the paper promises that reads end.
func runCoded(w *world) error {
	h, err := w.contendForObject()
	return cmp.Or(err, h.regular())
}
