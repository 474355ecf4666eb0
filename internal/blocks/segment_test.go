package blocks

import (
	"bytes"
	"os"
	"testing"

	"github.com/faustfs/faustfs/internal/check"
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
			check.Must(l.seal())(t)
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
			check.Must(l.seal())(t)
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
