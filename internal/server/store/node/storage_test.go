package node

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/replicas"
)

var (
	quiet        = slog.New(slog.DiscardHandler)
	small, large = []byte("a small value"), bytes.Repeat([]byte("large"), maxInline)
)

func open(t *testing.T, dir string) *storage {
	t.Helper()
	s := check.Must(openStorage(dir, quiet))(t)
	t.Cleanup(func() { check.OK(t, s.records.db.Close()) })
	return s
}

// crash loses all that has not been flushed.
func crash(t *testing.T, s *storage) *storage {
	t.Helper()
	check.OK(t, s.records.db.Close())
	return open(t, s.records.dir)
}

func keys(t *testing.T, s *storage) []string {
	t.Helper()
	return slices.Sorted(slices.Values(check.Must(s.Keys(replicas.Span{From: "a", To: "d"}))(t)))
}

func files(t *testing.T, s *storage) []string {
	t.Helper()
	return check.Must(filepath.Glob(filepath.Join(s.records.blobs(), "*")))(t)
}

func TestAnswersWaitForWhatTheyTouched(t *testing.T) {
	t.Parallel()
	s := open(t, t.TempDir())
	s.Apply(map[string][]byte{"a": small, "b": large, "d": small})
	written := s.touched
	s.flush()
	check.OK(t, written.wait())

	s.Apply(map[string][]byte{"a": nil, "c": large})
	for key, waits := range map[string]bool{"a": true, "b": false, "c": true} {
		s.touched = nil
		value := check.Must(s.Read(key, 5, 3))(t)
		check.Equal(t, []bool{s.touched != nil, string(value) == "lar"}, []bool{waits, key != "a"})
	}
	check.Equal(t, keys(t, s), []string{"b", "c"})
	check.Equal(t, keys(t, crash(t, s)), []string{"a", "b"})
}

func TestFailedFlushLeavesNothing(t *testing.T) {
	t.Parallel()
	s := open(t, t.TempDir())
	check.OK(t, os.Remove(s.records.blobs()))
	s.Apply(map[string][]byte{"a": small, "b": large})
	written := s.touched
	s.flush()
	check.Is(t, written.wait(), os.ErrNotExist)
	check.Equal(t, len(keys(t, s)), 0)
}

func TestFilesGoWithTheirValues(t *testing.T) {
	t.Parallel()
	s := open(t, t.TempDir())
	for _, value := range [][]byte{large, large, small} {
		s.Apply(map[string][]byte{"a": value, "b": large})
		s.flush()
	}
	check.OK(t, os.WriteFile(filepath.Join(s.records.blobs(), "left by a crash"), small, 0o600))
	check.Equal(t, []int{len(files(t, s)), int(s.records.bytes.Load())}, []int{2, len(small) + len(large)})
	s = crash(t, s)
	check.Equal(t, []int{len(files(t, s)), int(s.records.bytes.Load())}, []int{1, len(small) + len(large)})
}

func TestRottenValuesAreLostAndNotServed(t *testing.T) {
	t.Parallel()
	for key, path := range map[string]func(*storage) string{
		"a": func(s *storage) string { return s.records.db.Path() },
		"b": func(s *storage) string { return files(t, s)[0] },
	} {
		s := open(t, t.TempDir())
		s.Apply(map[string][]byte{"a": small, "b": large})
		s.flush()
		rotten := bytes.ReplaceAll(bytes.ReplaceAll(check.Must(os.ReadFile(path(s)))(t), []byte("small"), []byte("smell")), []byte("large"), []byte("barge"))
		check.OK(t, os.WriteFile(path(s), rotten, 0o600))
		s = crash(t, s)
		check.Equal(t, check.Must(s.Read(key, 0, MaxFrame))(t), nil)
		check.Equal(t, s.damaged, true)
	}
}

func TestNewerFormatIsLeftAlone(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	check.OK(t, os.WriteFile(filepath.Join(dir, "records-2.db"), small, 0o600))
	_, err := openStorage(dir, quiet)
	check.Is(t, err, codec.ErrNewer)
	check.Equal(t, check.Must(filepath.Glob(filepath.Join(dir, "*.db")))(t), []string{filepath.Join(dir, "records-2.db")})
}

func TestASmallWriteDoesNotEndTheTroubleOfALargeOne(t *testing.T) {
	t.Parallel()
	s := open(t, t.TempDir())
	write := func(value []byte) error {
		s.Apply(map[string][]byte{"a": value})
		s.flush()
		return s.troubled()
	}
	check.OK(t, os.Remove(s.records.blobs()))
	check.Is(t, write(large), os.ErrNotExist)
	check.Is(t, write(small), os.ErrNotExist)
	check.OK(t, os.Mkdir(s.records.blobs(), 0o700))
	check.OK(t, write(large))
}
