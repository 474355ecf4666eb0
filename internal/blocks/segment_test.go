package blocks

import (
	"bytes"
	"os"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

// Whatever a failure leaves at a segment's end, no two segments may share a position.
func TestLeftoversOfAFailureHideNoBlock(t *testing.T) {
	t.Parallel()
	next := func(l *Log) string { return segment{start: l.End()}.path(l.dir) }
	failToStart := func(left string) func(*testing.T, *Log) *Log {
		return func(t *testing.T, l *Log) *Log {
			check.OK(t, os.Mkdir(next(l), 0o700))
			check.Fails(t, l.Compact(t.Context()), segmentSuffix)
			check.OK(t, os.Remove(next(l)))
			check.OK(t, os.WriteFile(next(l), []byte(left), 0o600))
			return l
		}
	}
	for name, fail := range map[string]func(*testing.T, *Log) *Log{
		"a segment without its header":        failToStart(""),
		"a segment whose name was not synced": failToStart(segmentHeader),
		"a segment torn by a crash": func(t *testing.T, l *Log) *Log {
			check.OK(t, l.Close())
			check.OK(t, os.WriteFile(next(l), nil, 0o600))
			return check.Must(OpenLog(l.dir, MaxSegment))(t)
		},
		"a record that was not cut off": func(t *testing.T, l *Log) *Log {
			check.Must(l.unsynced[0].WriteAt(make([]byte, 50_000), int64(l.End())))(t)
			check.OK(t, l.seal())
			return l
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := check.Must(OpenLog(t.TempDir(), MaxSegment))(t)
			var all [][]byte
			add := func() {
				data := bytes.Repeat([]byte{byte(len(all))}, 5000)
				check.OK(t, l.Append(Block{Name: NameOf(data), Data: data}))
				all = append(all, data)
			}
			add()
			l = fail(t, l)
			add()
			check.OK(t, l.seal())
			add()
			check.OK(t, l.Close())

			l = check.Must(OpenLog(l.dir, MaxSegment))(t)
			defer l.Close()
			check.OK(t, l.Compact(t.Context()))
			for _, data := range all {
				check.Equal(t, check.Must(l.Get(NameOf(data)))(t), data)
			}
		})
	}
}

func appendFilled(t *testing.T, l *Log, fill byte, size int) Name {
	t.Helper()
	data := bytes.Repeat([]byte{fill}, size)
	check.OK(t, l.Append(Block{Name: NameOf(data), Data: data}))
	return NameOf(data)
}

func TestCompactFreesSpaceWhereNoSegmentCanStart(t *testing.T) {
	t.Parallel()
	l := check.Must(OpenLog(t.TempDir(), 1000))(t)
	defer l.Close()
	dead, live := appendFilled(t, l, 1, 5000), appendFilled(t, l, 2, 2000)
	check.OK(t, l.Delete([]Name{dead}))
	check.OK(t, os.Mkdir(segment{start: l.End()}.path(l.dir), 0o700))
	check.Fails(t, l.Compact(t.Context()), segmentSuffix)
	check.Equal(t, l.Size(), int64(len(segmentHeader)+headerSize+2000))
	check.Equal(t, l.Has(live), true)
}

func TestEvictKeepsWantedBlocksBehindATornRecord(t *testing.T) {
	t.Parallel()
	l := check.Must(OpenLog(t.TempDir(), MaxSegment))(t)
	appendFilled(t, l, 1, 200_000)
	check.OK(t, l.release())
	check.OK(t, os.Truncate(segment{}.path(l.dir), 4096))

	l, kept := check.Must(OpenLog(l.dir, MaxSegment))(t), check.Must(OpenLog(t.TempDir(), MaxSegment))(t)
	defer l.Close()
	defer kept.Close()
	wanted := appendFilled(t, l, 2, 5000)
	for evicted := true; evicted; {
		evicted = check.Must(l.Evict(l.End(), kept, func(name Name) bool { return name == wanted }))(t)
	}
	check.Equal(t, [2]bool{l.Has(wanted), kept.Has(wanted)}, [2]bool{false, true})
}
