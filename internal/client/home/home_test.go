package home

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestWhereTheHomeIs(t *testing.T) {
	here := check.Must(os.Getwd())(t)
	for name, c := range map[string]struct{ given, own, data, want string }{
		"given":                {"/given", "/own", "/data", "/given"},
		"given from here":      {"given", "", "", filepath.Join(here, "given")},
		"its own variable":     {"", "/own", "/data", "/own"},
		"XDG's":                {"", "", "/data", "/data/faustfs"},
		"XDG's, but relative":  {"", "", "data", "/user/.local/share/faustfs"},
		"with nothing to tell": {"", "", "", "/user/.local/share/faustfs"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Setenv("HOME", "/user")
			t.Setenv("FAUSTFS_HOME", c.own)
			t.Setenv("XDG_DATA_HOME", c.data)
			check.Equal(t, check.Must(Find(c.given))(t), Home(c.want))
		})
	}
}

func TestOnlyANamedDirectoryIsAVolume(t *testing.T) {
	t.Parallel()
	h, scope := Home(t.TempDir()), crypto.Scope{Volume: [16]byte{1}}
	check.Equal(t, check.Must(h.Volumes())(t), nil)
	team, stage := h.Dir("team"), h.Stage(crypto.PublicKey{})
	check.OK(t, team.Create(crypto.NewSecret(), scope))
	check.OK(t, os.Mkdir(string(stage), 0o700))
	check.OK(t, os.WriteFile(string(h.Dir("stray")), nil, 0o600))

	check.Equal(t, check.Must(h.Volumes())(t), []Dir{team})
	for _, name := range []string{"team", "other", "", "..", "../volumes/team", stage.Name()} {
		_, ok := h.Volume(name)
		check.Equal(t, ok, name == "team")
	}
	check.Equal(t, team.Home(), h)
	scope.Generation[0]++
	check.Equal(t, []bool{team.Holds(scope), team.Holds(crypto.Scope{}), stage.Holds(scope)}, []bool{true, false, false})
}

func TestALostKeyIsNotReplacedWhileVolumesNeedIt(t *testing.T) {
	t.Parallel()
	h := Home(t.TempDir())
	id := check.Must(ParseID([]byte(check.Must(h.ID(nil))(t))))(t)
	check.OK(t, os.MkdirAll(string(h.Dir("team")), 0o700))
	check.Equal(t, Guest(check.Must(h.Unlock(nil))(t)).Public(), id.Key)

	check.OK(t, os.Remove(string(h.Key())))
	_, err := h.Unlock(nil)
	check.Fails(t, err, string(h.Key()))
}

func TestASeedIsReadOnlyWithTheDevicesKey(t *testing.T) {
	t.Parallel()
	f, seed := SeedFile{Path: filepath.Join(t.TempDir(), "stage", "seed"), DeviceKey: crypto.NewSecret()}, crypto.NewSecret()
	_, before := f.Read()
	check.OK(t, f.Write(seed))
	got, after := f.Read()
	_, foreign := SeedFile{Path: f.Path, DeviceKey: crypto.NewSecret()}.Read()
	check.Equal(t, []bool{before, after, foreign}, []bool{false, true, false})
	check.Equal(t, got, seed)
}
