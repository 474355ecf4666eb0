// Package historytest makes folders and their chains of heads for the tests of the client's parts, with no protocol.
package historytest

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// An Author is one member's volume and its heads.
type Author struct {
	*volume.Volume
	Chains history.Chains
	// State has the last head as Own.
	State *protocol.State
	t     testing.TB
}

// NewAuthor starts with an empty folder.
func NewAuthor(t testing.TB, s *protocol.State, source blocks.Source) *Author {
	t.Helper()
	v := check.Must(volume.New(volume.Config{
		Actor: s.Actor, Blocks: source, Written: func() blocks.Position { return 0 }, TreeKey: s.TreeKey(), Shape: tree.Standard,
		Now: time.Now, Founded: s.Members[0].Joined, MemberName: s.NameOf,
		Store: func(records.Checkpoint) error { return nil }, Conflicted: func(string) {}, Damaged: func(string, error) {},
	}, nil))(t)
	return &Author{Volume: v, Chains: history.Chains{Source: source, Forest: v.Forest()}, State: s, t: t}
}

// fileSize is one that needs a block of its own.
const fileSize = 20_000

// Write makes a file in place of any at a path, which is a name or DIR/NAME, and fills it with a word.
func (a *Author) Write(path, word string) {
	a.t.Helper()
	ctx := a.t.Context()
	dir, name := a.parent(path)
	if a.Has(path) {
		a.Remove(path)
	}
	ino := check.Must(a.Metadata.Create(ctx, dir, name, records.Attr{Mode: 0o600}, true))(a.t).Ino
	_, _, err := a.Files.Write(ctx, ino, 0, bytes.Repeat([]byte(word+"\n"), fileSize)[:fileSize])
	check.OK(a.t, errors.Join(err, a.Files.Release(ctx, ino, true)))
}

func (a *Author) parent(path string) (inodes.Ino, string) {
	dir, name, below := strings.Cut(path, "/")
	if !below {
		return inodes.Root, path
	}
	if !a.Has(dir) {
		check.Must(a.Metadata.Make(a.t.Context(), inodes.Root, dir, records.Attr{Kind: records.Directory, Mode: 0o700}, nil))(a.t)
	}
	return check.Must(a.Metadata.Lookup(a.t.Context(), inodes.Root, dir))(a.t).Ino, name
}

// Remove removes a file.
func (a *Author) Remove(path string) {
	a.t.Helper()
	dir, name := a.parent(path)
	check.OK(a.t, a.Metadata.Remove(a.t.Context(), dir, name, false))
}

// Has reports whether a path exists.
func (a *Author) Has(path string) bool {
	_, err := a.Present(a.t.Context()).Find(path)
	return err == nil
}

// Read returns the word that a file was filled with, or "" if there is no such file.
func (a *Author) Read(path string) string {
	a.t.Helper()
	if !a.Has(path) {
		return ""
	}
	ctx, data := a.t.Context(), make([]byte, fileSize)
	dir, name := a.parent(path)
	ino := check.Must(a.Metadata.Lookup(ctx, dir, name))(a.t).Ino
	check.Must(a.Files.Open(ctx, ino, false))(a.t)
	check.Must(a.Files.Read(ctx, ino, 0, data))(a.t)
	check.OK(a.t, a.Files.Release(ctx, ino, false))
	word, _, _ := strings.Cut(string(data), "\n")
	return word
}

// Data returns the block that holds a file's content.
func (a *Author) Data(path string) (name blocks.Name) {
	a.t.Helper()
	r := records.Reach{Loader: a.Forest().Fetching(a.t.Context()), Visit: func(kind blocks.Kind, ref blocks.Ref) bool {
		if kind == blocks.Data {
			name = ref.Name
		}
		return true
	}}
	check.OK(a.t, r.Item(check.Must(a.Present(a.t.Context()).Find(path))(a.t)))
	return name
}

// Take merges another author's last head.
func (a *Author) Take(from *Author) {
	a.t.Helper()
	check.OK(a.t, a.Merge(a.t.Context(), from.State.Own.Snapshot))
}

// Publish folds the changes into a head of the given time.
func (a *Author) Publish(at time.Time) history.Latest {
	a.t.Helper()
	ctx := a.t.Context()
	h := check.Must(a.Chains.Next(ctx, a.State.Own, check.Must(a.Fold(ctx))(a.t), at.UnixNano(), history.Pruning{}))(a.t)
	a.State.Own = history.Latest{Head: h, Ref: check.Must(a.Chains.Source.Put(blocks.Head, history.Format.Encode(h)))(a.t)}
	a.State.Part.Registered = true
	return a.State.Own
}
