package local_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/disk"
	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/server/store/local"
	"github.com/faustfs/faustfs/internal/server/store/storetest"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T) storetest.Opener {
		dir := t.TempDir()
		return func() store.Store { return check.Must(local.Open(dir))(t) }
	})
}

func TestFlippedStateIsNeverLoaded(t *testing.T) {
	dir, g := t.TempDir(), store.Generation{1}
	s := check.Must(local.Open(dir))(t)
	check.OK(t, s.Save(t.Context(), g, 0, store.Parts{"part": []byte("signed for")}))
	check.OK(t, s.Close())
	path := filepath.Join(dir, "state.db")
	check.OK(t, os.WriteFile(path, bytes.ReplaceAll(check.Must(os.ReadFile(path))(t), []byte("signed"), []byte("sighed")), 0o600))

	s = check.Must(local.Open(dir))(t)
	defer s.Close()
	if _, _, err := s.Load(t.Context(), g); !errors.Is(err, disk.ErrCorrupt) {
		t.Fatalf("Load gave %v", err)
	}
}

func TestIdleVolumesHoldNoFiles(t *testing.T) {
	dir := t.TempDir()
	s, batch := check.Must(local.Open(dir))(t), storetest.Blocks(1, 100)
	defer s.Close()
	for n := range byte(80) {
		check.OK(t, s.PutBlocks(t.Context(), store.Generation{n}, batch))
	}
	open := map[string]bool{}
	for _, fd := range check.Must(filepath.Glob("/proc/self/fd/*"))(t) {
		if path, _ := os.Readlink(fd); strings.Contains(path, filepath.Join(dir, "blocks")) {
			open[filepath.Dir(path)] = true
		}
	}
	check.Equal(t, len(open), 64)
	check.Equal(t, check.Must(s.GetBlock(t.Context(), store.Generation{0}, batch[0].Name))(t), batch[0].Data)
}
