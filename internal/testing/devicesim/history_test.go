package devicesim

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"syscall"
	"time"

	"github.com/faustfs/faustfs/internal/fault"
)

// A keepsake is a version that was published, and that history must have until a cleaning drops it.
type keepsake struct {
	path string
	size int64
	// from is a time at which it was in its author's folder.
	from time.Time
}

// syncCommand notes what a sync proves: what is published, and which history the server has shown.
func (w *world) syncCommand(m *member) command {
	w.finish(m)
	began, seen := time.Now(), w.sight(m)
	var before, after listing
	var operated bool
	return command{
		title: "syncs",
		work: func(ctx context.Context, c *client) error {
			was := c.status()
			before, _ = c.list(hurried(), "") // as far as it gets
			err := c.sync(ctx)
			after, _ = c.list(hurried(), "")
			operated = c.status().operations > was.operations && seen != nil && was.server == seen.address
			return err
		},
		then: func(err error) {
			if err != nil {
				return
			}
			if w.model.secure(m, began, published); operated {
				w.sighted(m, seen)
			}
			for _, path := range slices.Sorted(maps.Keys(after)) {
				if v := w.model.versions[after[path]]; len(v) > 0 && before[path] == after[path] && v[len(v)-1].by == m && !w.mayBeDropped(began) {
					w.keepsakes = append(w.keepsakes, keepsake{path, after[path], began})
				}
			}
		},
	}
}

func (w *world) syncMeanwhile(m *member) { w.meanwhile(m, w.syncCommand(m)) }
func (w *world) sync(m *member) error    { return w.run(m, w.syncCommand(m)) }

// mayBeDropped reports whether a cleaning may have dropped the states of a time.
func (w *world) mayBeDropped(at time.Time) bool { return !at.After(w.horizon) }

func (w *world) cleanCommand(keep time.Duration) command {
	w.troubles.cleaned.Store(true)
	earlier, latest := w.horizon, time.Now().Add(time.Minute-keep)
	w.horizon = slices.MaxFunc([]time.Time{earlier, latest}, time.Time.Compare)
	var freed int64
	var ended time.Time
	return command{
		title: fmt.Sprint("cleans, and keeps ", keep),
		work: func(ctx context.Context, c *client) (err error) {
			freed, err = c.clean(ctx, keep)
			ended = time.Now()
			return err
		},
		then: func(error) {
			if w.horizon.Equal(latest) { // no other has begun since
				w.horizon = slices.MaxFunc([]time.Time{earlier, ended.Add(-keep)}, time.Time.Compare)
			}
			if freed > 0 {
				w.tally["seen: a cleaning frees blocks"]++
			}
		},
	}
}

func (w *world) clean(m *member) {
	w.finish(m)
	w.meanwhile(m, w.cleanCommand(pick(w, 0, 0, 0, 3*time.Second, time.Hour)))
}

func (w *world) verifyMeanwhile(m *member) {
	w.meanwhile(m, command{title: "verifies", work: func(ctx context.Context, c *client) error {
		_, _, err := c.verify(ctx, false)
		return err
	}})
}

// historyIsWhole reports whether nothing but a cleaning can have taken from the history.
func (w *world) historyIsWhole() bool {
	return !w.troubles.serverLied.Load() && !w.troubles.serverLostData.Load() && !w.troubles.homeRestored.Load() && !w.branched
}

// restoreVersion finds a kept version in the history, and brings it back.
func (w *world) restoreVersion(m *member) {
	k := pickWhere(w, w.keepsakes, func(k keepsake) bool { return !w.mayBeDropped(k.from) })
	if k.path == "" {
		w.syncMeanwhile(m)
		return
	}
	var past []pastFile
	err := w.run(m, command{title: "lists the history of " + k.path, work: func(ctx context.Context, c *client) (err error) {
		past, err = c.history(ctx, k.path)
		return err
	}})
	v, n := w.shown(m, k.size), slices.IndexFunc(past, func(f pastFile) bool { return f.size == k.size })
	if err == nil && n < 0 && w.historyIsWhole() {
		w.failf("the history of %s lacks %v", k.path, v)
	} else if err != nil || n < 0 {
		return
	}
	alone, err := w.restore(m, restoration{path: k.path, at: past[n].at})
	if errors.Is(err, errNotKept) && w.historyIsWhole() {
		w.failf("%v of %s is said to be no longer kept", v, k.path)
	} else if err != nil || !alone {
		return
	}
	if now, err := m.client.list(hurried(), k.path); err == nil && now[k.path] != k.size && !m.isWriting() {
		w.failf("restoring %v of %s has given %v", v, k.path, w.model.versions[now[k.path]])
	}
	w.tally["checked: a kept version is restored"]++
	_ = w.withFile(m, k.path, false, w.read)
}

func (m *member) isWriting() bool {
	return slices.ContainsFunc(m.handles, func(h *handle) bool { return h.writes })
}

func (w *world) restoreTime(m *member) {
	ago := time.Duration(w.rng.Float64() * float64(time.Since(w.transcript.start)))
	_, _ = w.restore(m, restoration{path: pick(w, "", "d", "a"), at: time.Now().Add(-ago), delete: w.chance(2)})
}

// restore may destroy all that the device shows below the path. If a merge comes in
// between, it is not alone, and nobody can say what that was.
func (w *world) restore(m *member, r restoration) (alone bool, err error) {
	if err := w.sync(m); err != nil {
		return false, err
	}
	w.rewound = w.rewound || r.path == "" || isLockedFile(r.path)
	victims, looking := m.client.list(hurried(), r.path)
	for path, sealed := range victims {
		if st, err := m.client.stat(hurried(), path); err == nil && sealed != directory {
			w.shown(m, st.Size).forgive()
		}
		if r.delete { // what a writer hides becomes a conflict copy, which goes with the rest
			w.model.versions[sealed].forgive()
		}
	}
	for _, other := range w.members {
		other.forgetPinned("") // the same content may come in other blocks
	}
	alone = m.client.unchangedBy(func() { err = w.run(m, w.restoreCommand(r)) })
	if !alone || looking != nil && !errors.Is(looking, syscall.ENOENT) {
		w.model.pieces.forgive()
		w.tally["unchecked: a restore races a merge"]++
	}
	return alone, err
}

func (w *world) restoreCommand(r restoration) command {
	title := fmt.Sprintf("restores /%s as of %.3f", r.path, r.at.Sub(w.transcript.start).Seconds())
	if r.delete {
		title += ", and deletes the rest"
	}
	return command{title: title, work: func(ctx context.Context, c *client) error {
		unreadable, err := c.restore(ctx, r)
		if err == nil && len(unreadable) > 0 {
			err = fault.New(fault.Damaged, "%q cannot be read", unreadable)
		}
		return err
	}}
}
