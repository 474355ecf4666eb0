package mountpoint

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestAPathLiesInTheInnermostMount(t *testing.T) {
	mounts := []Mount{{"/a/b", "inner"}, {"/a", "hidden"}, {"/a", "outer"}}
	for path, want := range map[string][2]string{
		"/a":       {"outer", ""},
		"/a/bc":    {"outer", "bc"},
		"/a/b/c/d": {"inner", "c/d"},
		"/ab":      {},
		"/":        {},
	} {
		m, rest, found := innermost(path, mounts)
		check.Equal(t, [2]string{m.Source, rest}, want)
		check.Equal(t, found, want[0] != "")
	}
}

func TestLinksAreFollowedUpToAMount(t *testing.T) {
	dir := check.Must(filepath.EvalSymlinks(t.TempDir()))(t)
	check.OK(t, os.Mkdir(dir+"/mount", 0o700))
	check.OK(t, os.Symlink("mount", dir+"/link"))
	check.OK(t, os.Symlink("..", dir+"/mount/up"))
	check.Equal(t, resolve(dir+"/link/up/absent", nil), dir+"/absent")
	check.Equal(t, resolve(dir+"/link/up/absent", []Mount{{Path: dir + "/mount"}}), dir+"/mount/up/absent")
}

func TestAMountHidesNothing(t *testing.T) {
	dir := t.TempDir()
	for _, created := range []bool{true, false} {
		check.Equal(t, check.Must(Prepare(dir+"/new/empty"))(t), created)
	}
	check.OK(t, os.WriteFile(dir+"/file", nil, 0o600))
	for path, want := range map[string]string{dir: "is not empty", dir + "/file": "cannot use the mount point"} {
		_, err := Prepare(path)
		check.Fails(t, err, want, "choose an empty directory")
	}
}
