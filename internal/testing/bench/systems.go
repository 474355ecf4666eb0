package main

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strings"
)

// A pair is two independent clients of one store, mounted at a and b.
type pair struct {
	a, b string
	// settle returns once the server has all that was written through a.
	settle func() error
}

// A system is a file system under test.
type system struct {
	name string
	// needs maps each program that it runs to Debian's package of it.
	needs map[string]string
	start func(context.Context, *site) (pair, error)
}

func (s system) String() string { return s.name }

const (
	ours   = "faustfs"
	strict = "strict"
)

func isPeer(name string) bool { return name != ours && name != strict }

var systems = []system{
	{ours, nil, func(ctx context.Context, s *site) (pair, error) { return startFaustfs(ctx, s) }},
	{strict, nil, func(ctx context.Context, s *site) (pair, error) { return startFaustfs(ctx, s, "--strict") }},
	{"sshfs", map[string]string{sshd: "openssh-server", "sshfs": "sshfs"}, startSSHFS},
	{"gocryptfs", map[string]string{sshd: "openssh-server", "sshfs": "sshfs", "gocryptfs": "gocryptfs"}, startGocryptfs},
	{"rclone", map[string]string{sshd: "openssh-server", "rclone": "rclone"}, startRclone},
}

func systemNames() (names []string) {
	for _, s := range systems {
		names = append(names, s.name)
	}
	return names
}

// chooseSystems returns those that --systems names, or else all but some.
func (b *bench) chooseSystems(allBut ...string) ([]system, error) {
	var chosen []system
	var missing []string
	for _, s := range systems {
		if !slices.Contains(b.systems, s.name) && (len(b.systems) > 0 || slices.Contains(allBut, s.name)) {
			continue
		}
		chosen = append(chosen, s)
		for program, debian := range s.needs {
			if _, err := exec.LookPath(program); err != nil {
				missing = append(missing, debian)
			}
		}
	}
	if slices.Sort(missing); len(missing) > 0 {
		return nil, fmt.Errorf("programs to compare with are missing; run `apt-get install %s`, or choose --systems faustfs", strings.Join(slices.Compact(missing), " "))
	}
	return chosen, nil
}

// startFaustfs settles both members, so a write also pays for the other's merge.
func startFaustfs(ctx context.Context, s *site, flags ...string) (pair, error) {
	t, err := newTeam(ctx, s, direct, flags...)
	if err != nil {
		return pair{}, err
	}
	bob, err := t.add(ctx, "bob")
	if err != nil {
		return pair{}, err
	}
	return pair{t.founder().dir, bob.dir, func() error { return t.sync(ctx) }}, nil
}
