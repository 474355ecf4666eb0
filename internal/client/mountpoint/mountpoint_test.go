package mountpoint

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestAPathLeadsIntoTheVisibleMount(t *testing.T) {
	mounts := table{
		{ID: 2, Parent: 1, Mountpoint: "/a", Source: "lowest"},
		{ID: 3, Parent: 2, Mountpoint: "/a/covered", Source: "within the lowest"},
		{ID: 4, Parent: 5, Mountpoint: "/a", Source: "top"},
		{ID: 5, Parent: 2, Mountpoint: "/a", Source: "put beneath the top"},
		{ID: 6, Parent: 4, Mountpoint: "/a/b", Source: "inner"},
		{ID: 1, Parent: 99, Mountpoint: "/", Source: "root"},
	}
	for path, want := range map[string]string{"/a": "top", "/a/bc": "top", "/a/covered/c": "top", "/a/b/c/d": "inner", "/ab": "root", "/": "root"} {
		check.Equal(t, mounts.visible(path).Source, want)
	}
	chroot := mounts[:5]
	check.Equal(t, chroot.visible("/a/b").Source, "inner")
	check.Equal(t, chroot.visible("/ab"), nil)
	check.Equal(t, mounts.at("/a/covered"), nil)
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
