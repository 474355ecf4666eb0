//go:build linux

package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

// asUsers lets a script run a line as one of three users, and print how it ended and
// what it left. Users 1001 and 1002 share the group 2000.
const asUsers = `set +e; umask 022
as() { local user=$1 groups=2000; shift; [ $user = 1003 ] && groups=1003
	local said=$(exec setpriv --reuid $user --regid $user --groups $groups sh -c "$*" 2>&1)
	echo "$user: $*:" ${said##*: }; }
show() { stat -c '  %n %A %u %g %t,%T' "$@"; }
`

const ownersScript = asUsers + `
mkdir -m 777 open; mkdir -m 1777 sticky; mkdir -m 2775 group; chgrp 2000 group; mkdir -m 700 closed; echo secret > closed/f

as 1001 touch f
as 1001 cat closed/f
as 1001 ls closed
as 1001 'echo mine > open/f; chmod 640 open/f; chgrp 2000 open/f'; show open/f
as 1002 cat open/f
as 1003 cat open/f
as 1002 'echo more >> open/f'
as 1002 truncate -s 0 open/f
as 1002 chmod 666 open/f
as 1002 touch -d @1 open/f
as 1002 setfattr -n user.a open/f
as 1003 getfattr -n user.a open/f
as 1001 chown 1002 open/f
as 1001 chgrp 1003 open/f
as 1002 mv open/f open/g
as 1003 rm -f open/g

as 1001 touch sticky/f
as 1002 rm -f sticky/f
as 1002 mv sticky/f sticky/g
as 1001 rm sticky/f

as 1001 'mkdir group/d; touch group/f; ln -s f group/l; mkfifo group/p'; show group/*
as 1003 touch group/g
as 1001 chown : group/d; show group/d
as 1001 chgrp 1001 group/d; show group/d

for change in 'echo x >> open/s' 'truncate -s 1 open/s' ': > open/s' 'fallocate -l 9 open/s'; do
	for mode in 6777 2767; do
		echo > open/s; chown 1001:2000 open/s; chmod $mode open/s
		as 1002 "$change"; show open/s
		chmod $mode open/s
		as 1003 "$change"; show open/s
		chmod $mode open/s
		eval "$change"; show open/s
	done
done
chmod 6755 open/s; chown 1002 open/s; show open/s
chmod 6644 open/s; chown 1001 open/s; show open/s
chmod 6755 open/s; as 1001 chown : open/s; show open/s
chgrp 1003 open/s; as 1001 chmod 2755 open/s; show open/s
as 1001 'umask 777; echo kept > open/none; cat open/none'; show open/none; cat open/none

as 1001 mknod open/null c 1 3
mknod open/null c 1 3; mknod open/disk b 259 70000; show open/null open/disk
`

func needRoot(t *testing.T) {
	t.Helper()
	if os.Getuid() != 0 {
		rig.Need(t, errors.New("acting as other users needs root"))
	}
	rig.NeedProgram(t, "setpriv", "setfattr")
}

// asOnALocalDisk wants a script to print the same in both places, and returns that.
func (s spot) asOnALocalDisk(script string) string {
	s.Helper()
	local := s.TempDir()
	check.OK(s, os.Chmod(local, 0o755))
	got, want := strings.Split(s.shell(script), "\n"), strings.Split(rig.Shell(s, local, script), "\n")
	for n := range min(len(got), len(want)) {
		if got[n] != want[n] {
			s.Errorf("after %q:\ngot  %s\nwant %s", want[max(0, n-1)], got[n], want[n])
		}
	}
	check.Equal(s, len(got), len(want))
	return strings.Join(want, "\n")
}

func TestRealOwners(t *testing.T) {
	t.Parallel()
	needRoot(t)
	inSpots(t, map[string]func(spot){
		"as on a local disk": func(s spot) {
			check.Contains(s, s.asOnALocalDisk(ownersScript), "1002: cat open/f: mine", "1003: cat open/f: Permission denied")
			const list = "find . -printf '%p %M %U %G\n' | sort"
			check.Equal(s, s.shellThere(list), s.shell(list))
		},
		"ACLs are enforced": enforcedACLs, "ACLs are kept": keptACLs, "ACLs are copied": copiedACLs,
		"setuid bits and devices have no effect": func(s spot) {
			s.shell("cp $(which id) id; chmod 6755 id; mknod -m 666 null c 1 3")
			check.Equal(s, s.shellThere("stat -c %A id; setpriv --reuid 1001 ./id -u"), "-rwsr-sr-x\n1001")
			_, err := os.Open(filepath.Join(s.there(""), "null"))
			check.Is(s, err, os.ErrPermission)
		},
	}, "--real-owners", "--allow-other")
}

func TestOwnersAreRecordedButNotShown(t *testing.T) {
	t.Parallel()
	needRoot(t)
	alice := rig.NewServer(t, rig.Local).Found("alice").Mount()
	check.Equal(t, alice.Shell("touch f; chown 1001:2000 f; stat -c %u:%g f; ! setpriv --reuid 1001 cat f"), "0:0")
	alice.Unmount()
	check.Equal(t, alice.Mount("--real-owners").Shell("stat -c %u:%g f"), "1001:2000")
}
