package disk

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/faustfs/faustfs/internal/testing/check"
)

var textKey = []byte("text")

// addInitial appends a change's first byte to a text, so a change that counts twice shows.
func addInitial(tx *bbolt.Tx, change []byte) error {
	b, err := tx.CreateBucketIfNotExists(textKey)
	if err != nil {
		return err
	}
	return b.Put(textKey, append(bytes.Clone(b.Get(textKey)), change[0]))
}

func textOf(t *testing.T, s *State) (text string) {
	t.Helper()
	check.OK(t, s.View(func(tx *bbolt.Tx) error {
		text = string(tx.Bucket(textKey).Get(textKey))
		return nil
	}))
	return text
}

func open(t *testing.T, path string) *State {
	t.Helper()
	s := check.Must(OpenState(path, addInitial))(t)
	t.Cleanup(func() { _ = s.release() })
	return s
}

// killed returns a State that has these changes, and was not closed.
func killed(t *testing.T, changes ...string) (path string) {
	t.Helper()
	s := open(t, filepath.Join(t.TempDir(), "state.db"))
	for _, change := range changes {
		check.OK(t, s.Write([]byte(change)))
	}
	path = s.Path()
	check.OK(t, s.release())
	return path
}

func TestEachChangeCountsOnceAcrossKillsAndAFullLog(t *testing.T) {
	t.Parallel()
	path, want := killed(t, "a"), "a"
	for round := range 6 {
		s := open(t, path)
		check.Equal(t, textOf(t, s), want)
		for n, size := range []int{1, 100, aheadSize / 4, aheadSize / 4, 5000, aheadSize / 4, aheadSize / 4, 7, aheadSize, 1, 1}[round:] {
			letter := string(rune('b' + n))
			check.OK(t, s.Write([]byte(strings.Repeat(letter, size))))
			want += letter
			check.Equal(t, textOf(t, s), want)
		}
		if round == 3 {
			check.OK(t, s.Close())
			check.OK(t, os.Remove(s.log.path))
		}
		check.OK(t, s.release())
	}
	check.Equal(t, textOf(t, open(t, path)), want)
}

func TestOnlyTheLastRecordMayBeTorn(t *testing.T) {
	t.Parallel()
	const size = recordHeader + 2
	for n := range 2 * size {
		offset := firstRecord + n/size*page + n%size
		path := killed(t, "aa", "bb", "cc") // the first starts the log
		data := check.Must(os.ReadFile(path + ".ahead"))(t)
		data[offset] ^= 0x40
		check.OK(t, os.WriteFile(path+".ahead", data, 0o600))
		if n < size {
			_, err := OpenState(path, addInitial)
			check.Is(t, err, ErrCorrupt)
			continue
		}
		s := open(t, path)
		check.OK(t, s.Write([]byte("d")))
		check.Equal(t, textOf(t, s), "abd")
	}
}

func TestALostLogIsNotTakenForAnEmptyOne(t *testing.T) {
	t.Parallel()
	for _, lose := range []func(string) error{
		os.Remove,
		func(path string) error { return os.Truncate(path, 0) },
		func(path string) error { return os.WriteFile(path, make([]byte, aheadSize), 0o600) },
		func(path string) error { return os.Rename(killed(t, "a")+".ahead", path) },
	} {
		path := killed(t, "a", "b")
		check.OK(t, lose(path+".ahead"))
		_, err := OpenState(path, addInitial)
		check.Fails(t, err, "state.db.ahead")
	}
}

func TestAFailedWriteDoesNotShowAndTheNextWorks(t *testing.T) {
	t.Parallel()
	s := open(t, killed(t))
	path := s.Path()
	check.OK(t, s.Write([]byte("a")))
	check.OK(t, s.Write([]byte("b")))
	sound := s.log.file
	s.log.file = check.Must(os.Open(s.log.path))(t) // read-only
	check.Fails(t, s.Write([]byte("x")), "state.db.ahead")
	s.log.close()
	s.log.file = sound
	check.Equal(t, textOf(t, s), "ab")
	check.OK(t, s.Write([]byte("c")))
	check.OK(t, s.Write([]byte("d")))
	check.OK(t, s.release())
	check.Equal(t, textOf(t, open(t, path)), "abcd")
}

func TestALaterReleasesLogIsRefused(t *testing.T) {
	t.Parallel()
	s := open(t, killed(t))
	path, mark := s.Path(), s.log.prepare()
	mark[0]++
	check.OK(t, s.commit(mark))
	check.OK(t, s.release())
	_, err := OpenState(path, addInitial)
	check.Fails(t, err, "upgrade")
}

func TestAFileThatIsCutShortGivesErrorsAndStillCloses(t *testing.T) {
	t.Parallel()
	for _, pages := range []int{0, 2} { // two are bbolt's meta pages
		s := open(t, killed(t))
		check.OK(t, s.Write([]byte("a")))
		check.OK(t, os.Truncate(s.Path(), int64(pages*os.Getpagesize())))
		for range 2 {
			check.Is(t, s.Write(make([]byte, aheadSize)), ErrCorrupt)
		}
		check.OK(t, s.Close())
	}
}

func TestAFileThatHasLostACommitIsRefused(t *testing.T) {
	t.Parallel()
	for _, end := range []func(*State) error{(*State).release, (*State).Close} {
		path := killed(t, "a", "b")
		check.OK(t, end(open(t, path)))
		before := check.Must(os.ReadFile(path))(t)
		s := open(t, path)
		check.OK(t, s.Write([]byte("c"))) // a commit
		check.OK(t, s.Write([]byte("d"))) // a record, in the place of the only earlier one
		check.OK(t, s.release())
		check.OK(t, os.WriteFile(path, before, 0o600))
		_, err := OpenState(path, addInitial)
		check.Fails(t, err, "not from the same moment")
	}
}

func TestACrashJustBeforeACommitIsNoLostCommit(t *testing.T) {
	t.Parallel()
	path := killed(t, "a", "b")
	s := open(t, path)
	check.Equal(t, s.log.prepare().follows(s.log.last), true)
	check.OK(t, s.release())
	check.Equal(t, textOf(t, open(t, path)), "ab")
}
