package main

import (
	"context"
	"errors"
	"fmt"
	"time"
)

func (b *bench) idle(ctx context.Context, delay time.Duration) (*table, error) {
	spell := time.Duration(b.scale * float64(time.Minute))
	t := newTable(fmt.Sprintf("Two mounts are left alone once a file is stable, for two spells of %v. If the second costs more, something feeds on itself.", spell))
	repeat(ctx, b, t, delay, []string{ours}, func(ctx context.Context, s *site, _ string, record recorder) error {
		team, err := newTeam(ctx, s, counted)
		if err != nil {
			return err
		}
		return steps(
			func() error { _, err := team.add(ctx, "bob"); return err },
			func() error { return put(team.founder().path("file"), random(page)) },
			func() error { return team.sync(ctx, "--stable") },
			func() error { return team.recordSpell(ctx, "first spell", spell, record) },
			func() error { return team.recordSpell(ctx, "second spell", spell, record) })
	})
	return t, nil
}

// A usage is what a process has used so far.
type usage struct {
	cpu     time.Duration
	written float64
}

func (p *process) usage() (usage, error) {
	cpu, noClock := p.cpu()
	written, noCount := p.written()
	return usage{cpu, written}, errors.Join(noClock, noCount)
}

func (t *team) recordSpell(ctx context.Context, name string, spell time.Duration, record recorder) error {
	watched := []struct {
		*process
		whose  string
		before usage
	}{{process: t.founder().process, whose: "a mount's"}, {process: t.server, whose: "the server's"}}
	for n, w := range watched {
		var err error
		if watched[n].before, err = w.usage(); err != nil {
			return err
		}
	}
	traffic := t.relay.traffic()
	if err := sleep(ctx, spell); err != nil {
		return err
	}
	for _, w := range watched {
		after, err := w.usage()
		if err != nil {
			return err
		}
		record(name+": "+w.whose+" processor time", percent, 100*float64(after.cpu-w.before.cpu)/float64(spell))
		record(name+": "+w.whose+" disk writes", kibibytes, (after.written-w.before.written)/kib)
	}
	record(name+": traffic for each mount", kibibytes, float64(t.relay.traffic()-traffic)/float64(len(t.members))/kib)
	return nil
}
