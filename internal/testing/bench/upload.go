package main

import (
	"context"
	"errors"
	"time"
)

func (b *bench) upload(ctx context.Context, delay time.Duration) (*table, error) {
	t := newTable("One file of random bytes is written, changed in its middle, and read by a new member. " +
		"Bytes are counted on the wire, with TLS and the protocol's messages.")
	repeat(ctx, b, t, delay, b.counts("MiB", 64, 1024), measureUpload)
	return t, nil
}

func measureUpload(ctx context.Context, s *site, size count, record recorder) error {
	t, err := newTeam(ctx, s, counted)
	if err != nil {
		return err
	}
	alice, data := t.founder(), random(size.n*mib)
	sent := func(work func() error) (float64, error) {
		before := t.relay.up.Load()
		err := steps(work, func() error { return alice.sync(ctx) })
		return float64(t.relay.up.Load() - before), err
	}
	whole, err := sent(func() error { return putSynced(alice.path("big"), data) })
	if err != nil {
		return err
	}
	record("sent for the whole file", mebibytes, whole/mib)
	change := patch{int64(len(data)/2 + 3*page), random(page)}
	part, err := sent(func() error { return applySynced(alice.path("big"), change) })
	if err != nil {
		return err
	}
	record("sent for a 4 KiB change", kibibytes, part/kib)

	bob, err := t.add(ctx, "bob")
	if err != nil {
		return err
	}
	copy(data[change.offset:], change.data)
	return steps(
		func() error { return bob.sync(ctx) },
		func() error { return expectFrom(bob.path("big"), 0, data) },
		func() error { return t.recordPeaks(record) })
}

// recordPeaks is for a team in which the founder writes and a second member reads.
func (t *team) recordPeaks(record recorder) error {
	return errors.Join(t.founder().recordPeak(record, "the writer"), t.members[1].recordPeak(record, "the reader"), t.server.recordPeak(record, "the server"))
}
