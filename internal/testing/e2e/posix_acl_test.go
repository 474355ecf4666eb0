//go:build linux

package e2e

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/faustfs/faustfs/internal/client/device"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/folder/acl"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/metadata"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

// showACLs prints the modes of files, the names of their xattrs, and their lists.
const showACLs = `
acls() { ls -ld "$@" | cut -c1-11; getfattr -hm- "$@"; getfacl -nP "$@"; }
`

func needACLs(t testing.TB) {
	t.Helper()
	rig.NeedProgram(t, "setfacl", "getfattr", "rsync")
}

func keptACLs(s spot) {
	needACLs(s)
	check.Contains(s, s.asOnALocalDisk(showACLs+`umask 022
		touch f; acls f
		for change in 'setfacl -m u:1001:rwx' 'chmod 640' 'chmod g+x' 'setfacl -m g:2000:w,g::-' 'setfacl -n -m u:1002:rwx,m::r' 'chmod 6751' \
			'setfacl -m o::w' 'setfacl -x u:1001,u:1002,g:2000' 'chmod 600' 'setfacl -m u:1:w' 'setfacl -b' 'setfacl --set u::r,g::w,o::x' \
			'setfacl -m u:1:rw' 'setfattr -x system.posix_acl_access' 'setfattr -x system.posix_acl_access' 'setfacl -k' "setfacl -m $(seq -s, -f u:%g:r 300)"; do
			$change f; acls f
		done
		mkdir none plain named; setfacl -dm o::rwx,g::x plain; setfacl -dm u:1001:rwx,g:2000:r,o::- named
		for mask in 077 002; do
			umask $mask; touch {none,plain,named}/f$mask; mkdir -p {none,plain,named}/d$mask/below; mkfifo {none,plain,named}/p$mask
		done
		mkdir -m 711 named/narrow; ln -s f named/link; cp /bin/true named
		touch moved; mv moved named; ln named/f077 none/linked; chmod 700 named; acls */ */* */*/below
		setfacl -k named; touch named/later; acls named named/later
		exec 3< named/f002; rm named/f002; getfacl -cn /proc/self/fd/3; setfacl -m u:5:r /proc/self/fd/3; getfacl -cn /proc/self/fd/3`),
		"-rw-rw----+", "named/f077\nsystem.posix_acl_access", "user:1001:rwx\t#effective:rw-", "default:group:2000:r--")

	s.shell("setfacl -dm u:1001:rwx,o::r named")
	check.OK(s, giveName(tmpfile(s, s.here("named"), ""), s.here("none/nameless")))
	check.Equal(s, s.shell("getfacl -cnE none/nameless | xargs"), "user::rw- user:1001:rwx group::--- mask::--- other::---")
	const all = showACLs + "acls f */ */*"
	check.Equal(s, s.shellThere(all), s.shell(all))
}

func copiedACLs(s spot) {
	needACLs(s)
	source := s.TempDir()
	const all = showACLs + "acls . * d/*"
	want := rig.Shell(s, source, "mkdir d e; touch plain f d/before; setfacl -m u:1001:rw,g:2000:x,m::r f e; setfacl -dm u:1002:rwx d; touch d/after"+all)
	s.shell(`source='` + source + `'
		setfacl -dm u:7:r .; cp -a "$source" cp; cp -a cp again; rsync -aA "$source/" rsync; setfacl -k .
		mkdir tar; tar -c --acls -C "$source" . | tar -xp --acls -C tar`)
	for _, name := range []string{"cp", "again", "rsync", "tar"} {
		check.Equal(s, rig.Shell(s, s.there(name), all), want)
	}
	check.Equal(s, s.shellThere("rsync -aAni '"+source+"/' rsync"), "")
}

func enforcedACLs(s spot) {
	needACLs(s)
	check.Contains(s, s.asOnALocalDisk(asUsers+showACLs+`
		try() { for user in 1001 1002 1003; do as $user cat $1; as $user ": >> $1"; done; }
		echo text > f; chmod 600 f; try f
		for change in 'setfacl -m u:1001:rw,g:2000:r' 'chmod g-w' 'chmod 604' 'setfacl -m u:1003:-,m::rw' 'chgrp 1003' 'setfacl -x u:1003' 'setfacl -b'; do
			$change f; acls f; try f
		done
		as 1001 setfacl -m u:1001:rw f
		mkdir -m 700 d; setfacl -m u:1001:rwx,u:1003:x,d:u:1003:rw d
		as 1002 ls d; as 1003 ls d; as 1003 touch d/g; as 1001 'umask 077; echo made > d/f; mkdir d/d'; acls d/*; try d/f
		as 1003 setfacl -b d/f; as 1001 setfacl -x u:1003 d/f; try d/f
		for group in 2000 1003; do chgrp $group d/f; chmod 2770 d/f; as 1001 setfacl -m u:1002:r d/f; show d/f; done`),
		"1001: cat f: text", "1002: : >> f: Permission denied", "1003: cat d/f: made", "d/f -rwxr-S--- 1001 2000", "d/f -rwxr----- 1001 1003")

	const read = asUsers + "as 1001 cat shared"
	s.shell("echo text > shared; chmod 640 shared; setfacl -m u:1002:r shared")
	for _, step := range [][2]string{{"-", "Permission denied"}, {"r", "text"}, {"-", "Permission denied"}} { // the mode stays as it is
		s.shell("setfacl -m u:1001:" + step[0] + " shared")
		check.Equal(s, s.shellThere(read), "1001: cat shared: "+step[1])
	}
}

func TestAFolderWithNoACLSparesLsTheQuestion(t *testing.T) {
	t.Parallel()
	needACLs(t)
	_, alice, bob := rig.Pair(t, rig.Local)
	ask := func() error {
		rig.Converge(alice, bob)
		_, err := unix.Getxattr(bob.Path("a"), string(acl.Access), nil)
		return err
	}
	alice.Shell("umask 022; touch a; cp -a a b; mkdir d; cp -a d e")
	check.Is(t, ask(), unix.ENOTSUP)
	alice.Shell("setfacl -m u:1:r b")
	check.Is(t, ask(), unix.ENODATA)
	check.Equal(t, bob.Shell("ls -l a b | cut -c1-11; getfattr -m- ."), "-rw-r--r-- \n-rw-r--r--+")
}

func TestMalformedACLsCountAsNone(t *testing.T) {
	t.Parallel()
	needRoot(t)
	needACLs(t)
	alice := rig.NewServer(t, rig.Local).Found("alice").Mount("--real-owners", "--allow-other")
	values := map[string]string{"empty": "", "short": "\x02", "bare": "\x02\x00\x00\x00", "noise": "\x02\x00\x00\x00" + rig.Random(64), "large": rig.Random(60_000)}
	for name := range values {
		check.OK(t, os.Mkdir(alice.Path(name), 0o750))
		check.OK(t, os.Chown(alice.Path(name), 0, 2000))
	}
	alice.Sync()
	mallory := alice.Invite("mallory")
	dir, _ := home.Home(mallory.Home).Volume(rig.Volume)
	d := check.Must(device.Open(dir, device.Options{}))(t)
	check.OK(t, d.Exchange.Refresh(t.Context()))
	for name, value := range values {
		st := check.Must(d.Volume.Metadata.Lookup(t.Context(), inodes.Root, name))(t)
		for _, kind := range []acl.Kind{acl.Access, acl.Default} {
			check.OK(t, d.Volume.Metadata.SetXattr(t.Context(), st.Ino, string(kind), []byte(value), metadata.XattrAny))
		}
		check.OK(t, d.Volume.Metadata.SetXattr(t.Context(), st.Ino, "user.spoilt", nil, metadata.XattrAny))
	}
	check.OK(t, d.Exchange.Publish(t.Context()))
	check.OK(t, d.Close())
	alice.Sync()
	for name := range values {
		check.Equal(t, rig.Shell(t, alice.Path(name), asUsers+"touch f; getfattr -m- . f; getfacl -cn . f | xargs; as 1001 ls; as 1003 ls; setfacl -m u:1003:rx .; as 1003 ls"),
			"# file: .\nuser.spoilt\n\nuser::rwx group::r-x other::--- user::rw- group::r-- other::r--\n1001: ls: f\n1003: ls: Permission denied\n1003: ls: f")
	}
}
