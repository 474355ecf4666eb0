package home

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func open(t *testing.T, dir Dir, key crypto.Secret) *Store {
	t.Helper()
	s := check.Must(dir.Open(key))(t)
	t.Cleanup(func() { check.OK(t, s.Close()) })
	return s
}

func texts(t *testing.T, s *Store, name ListName) []string {
	t.Helper()
	return check.Must(Read(s, name, codec.Unmarshal[string]))(t)
}

func TestAWriteReplacesOrExtendsItsListsAndOutlastsACrash(t *testing.T) {
	t.Parallel()
	dir, key, old := Dir(t.TempDir()), crypto.NewSecret(), []string{"a", "b"}
	check.OK(t, dir.Create(key, crypto.Scope{}, ListOf(Ledger, old), ListOf(Roster, old), ListOf(Journal, old), ListOf(Heads, old)))
	s, more := open(t, dir, key), ListOf(Journal, []string{"c"})
	more.Extend = true
	check.OK(t, s.Write(ListOf(Ledger, []string{"c"}), more, List{Name: Heads}))

	crashed := Dir(t.TempDir())
	check.OK(t, os.CopyFS(string(crashed), os.DirFS(string(dir))))
	for _, s := range []*Store{s, open(t, crashed, key)} {
		for name, want := range map[ListName][]string{Ledger: {"c"}, Roster: old, Journal: {"a", "b", "c"}, Heads: nil, Pins: nil} {
			check.Equal(t, texts(t, s, name), want)
		}
	}
}

func TestOnlyTheDevicesKeyReadsTheStore(t *testing.T) {
	t.Parallel()
	const secret = "a path that is nobody's business"
	dir := Dir(t.TempDir())
	check.OK(t, dir.Create(crypto.NewSecret(), crypto.Scope{}, ListOf(Pins, []string{secret})))
	for _, path := range check.Must(filepath.Glob(dir.Path("*")))(t) {
		check.Equal(t, bytes.Contains(check.Must(os.ReadFile(path))(t), []byte(secret)), false)
	}
	s := open(t, dir, crypto.NewSecret())
	_, err := Read(s, Pins, codec.Unmarshal[string])
	check.Fails(t, err, "the pins in "+s.Path())
}

func TestALostStoreIsNotReplacedByAnEmptyOne(t *testing.T) {
	t.Parallel()
	dir := Dir(t.TempDir())
	_, err := dir.Open(crypto.NewSecret())
	check.Is(t, err, fs.ErrNotExist)
	check.Equal(t, len(check.Must(os.ReadDir(string(dir)))(t)), 0)
}
