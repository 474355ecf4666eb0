package device

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/evidence"
	"github.com/faustfs/faustfs/internal/client/membership"
	"github.com/faustfs/faustfs/internal/client/settings"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func (s *site) founderOfFormat1(t *testing.T, name string) *person {
	n := newcomer(t)
	n.Format = roster.Format1
	return (&person{t: t}).openWith(check.Must(n.Create(t.Context(), "team", name, s.url))(t), Options{})
}

func (p *person) upgrades() {
	p.t.Helper()
	check.Equal(p.t, check.Must(p.Admin.Upgrade(p.t.Context()))(p.t), membership.Upgrading{Format: roster.Format2})
}

func (p *person) format() roster.Format { return p.Status(p.t.Context()).Format }

// digits compress to half their size, and are unlike any others.
func digits(size int) string { return hex.EncodeToString([]byte(noise(size / 2))) }

// compresses writes a file that would shrink, and reports whether it has.
func (p *person) compresses(name string, files map[string]string) bool {
	p.t.Helper()
	files[name] = digits(600_000)
	before := p.Blocks.Outbox.End()
	p.writes(name, files[name])
	return p.Blocks.Outbox.End()-before < 400_000
}

func TestDataIsCompressedFromTheUpgradeOnUnlessThatIsSwitchedOff(t *testing.T) {
	t.Parallel()
	alice, files := newSite(t).founderOfFormat1(t, "alice"), map[string]string{}
	bob, paperKey := alice.bringIn("bob", true), alice.invitation("carol", false)
	check.Equal(t, alice.compresses("before", files), false)

	bob.upgrades()
	check.Equal(t, check.Must(alice.Admin.Upgrade(t.Context()))(t).Already, true)
	check.Equal(t, alice.compresses("after", files), true)
	check.OK(t, alice.Settings.Set(settings.Compress, "off"))
	check.Equal(t, alice.compresses("switched off", files), false)
	check.Equal(t, bob.compresses("bob's", files), true)
	converge(alice, bob)
	check.Contains(t, alice.said(events.Member), "bob has upgraded the volume to format 2")

	carol := (&person{t: t}).openWith(check.Must(newcomer(t).Join(t.Context(), paperKey, ""))(t), Options{})
	carol.syncs()
	check.Equal(t, carol.format(), roster.Format2)
	carol.holds(files)
	alice.holds(files)
}

func TestTreeNodesAreNeverCompressed(t *testing.T) {
	t.Parallel()
	d, text := found(t), []byte(strings.Repeat("the same ", 1000))
	for kind, shrinks := range map[blocks.Kind]bool{blocks.Data: true, blocks.Node: false, blocks.Head: false} {
		sealed, _ := d.Blocks.Sealed(check.Must(d.Blocks.Put(kind, text))(t).Name)
		check.Equal(t, len(sealed) < len(text), shrinks)
	}
}

func TestCompressedBlocksOutlastARemovalARejoinAndAMove(t *testing.T) {
	t.Parallel()
	alice, files := newSite(t).founder(t, "alice"), map[string]string{}
	bob := alice.bringIn("bob", false)
	check.Equal(t, alice.compresses("published", files), true)
	converge(alice, bob)
	bob.close()
	bob.openWith(bob.Dir, Options{Isolated: true})
	check.Equal(t, bob.compresses("under the old key", files), true)
	oldKeys := bob.Member.State().Keys
	alice.removes("bob")
	bob.restart()
	check.Must(bob.Recovery.Rejoin(t.Context(), alice.invitation("bob2", false)))(t)
	check.OK(t, bob.follows(alice.movesTo(newSite(t))))
	converge(bob, alice)

	carol := alice.bringIn("carol", false)
	carol.holds(files)
	check.Equal(t, carol.exposes(files["under the old key"][:100], oldKeys), false)
	check.Equal(t, carol.exposes(files["under the old key"][:100], carol.Member.State().Keys), true)
	check.Equal(t, check.Must(carol.Cleaner.Clean(t.Context(), 0))(t).KeptBytes < 800_000, true)
	check.Equal(t, check.Must(carol.Verifier.Verify(t.Context(), false))(t).Bad, 0)
	check.Equal(t, bob.compresses("later", files), true)
}

func TestNoDeviceGoesBackToTheFormatOfAForksOtherSide(t *testing.T) {
	t.Parallel()
	old, files := newSite(t), map[string]string{}
	alice := old.founderOfFormat1(t, "alice")
	bob, carol := alice.bringIn("bob", true), alice.bringIn("carol", false)
	old.split(t, []*person{alice}, []*person{bob, carol})
	for _, admin := range []*person{alice, bob} { // a key on each side, so that bob's content is sealed again
		admin.invitation("guest", false)
		admin.removes("guest")
	}
	bob.upgrades()
	carol.syncs()
	check.Equal(t, bob.compresses("bob's", files) && carol.compresses("carol's", files), true)
	converge(bob, carol, alice)
	check.Equal(t, fault.KindOf(alice.imports(bob.note())), fault.Failed)
	check.Equal(t, fault.KindOf(bob.imports(alice.note())), fault.Failed)
	for _, p := range []*person{alice, bob} {
		check.Must(evidence.Verify([]byte(check.Must(p.Evidence())(t))))(t)
	}

	ticket := alice.movesTo(newSite(t))
	invitation, stored := alice.invitation("carol2", false), len(serversBlocks(t, alice.Device))
	check.Fails(t, bob.follows(ticket), "omits an upgrade", "`faustfs upgrade`")
	_, err := carol.Recovery.Rejoin(t.Context(), invitation)
	check.Fails(t, err, "omits an upgrade")
	check.Equal(t, len(serversBlocks(t, alice.Device)), stored)

	alice.upgrades()
	check.OK(t, bob.follows(ticket))
	check.Must(carol.Recovery.Rejoin(t.Context(), invitation))(t)
	converge(alice, bob, carol)
	alice.holds(files)
}

func TestASideOfFormat1FollowsOneThatHasUpgraded(t *testing.T) {
	t.Parallel()
	old, files := newSite(t), map[string]string{}
	alice := old.founderOfFormat1(t, "alice")
	bob := alice.bringIn("bob", false)
	old.split(t, []*person{alice}, []*person{bob})
	alice.upgrades()
	check.Equal(t, []bool{alice.compresses("alice's", files), bob.compresses("bob's", files)}, []bool{true, false})
	converge(alice, bob)
	check.OK(t, bob.follows(alice.movesTo(newSite(t))))
	converge(alice, bob)
	check.Equal(t, bob.format(), roster.Format2)
	alice.holds(files)
	bob.holds(files)
}

func TestAMembersBlockThatWouldExpandTooFarIsDamaged(t *testing.T) {
	t.Parallel()
	alice := newSite(t).founder(t, "alice")
	mallory := alice.bringIn("mallory", false)
	gibibyte := "\x28\xb5\x2f\xfd\xa0\x00\x00\x00\x40" + strings.Repeat("\x02\x00\x10\x00", 8191) + "\x03\x00\x10\x00"
	ref, block := blocks.Seal(mallory.Member.State().Keys, "compressed data block", []byte(gibibyte), nil)
	check.OK(t, mallory.Blocks.Outbox.Append(block))
	mallory.writes("other", "which takes the block up")
	converge(mallory, alice)

	_, reading := alice.Blocks.Read(t.Context(), ref, 0, make([]byte, 1))
	_, getting := alice.Blocks.Get(t.Context(), blocks.Data, ref)
	for _, err := range []error{reading, getting} {
		check.Fails(t, err, "would expand to 1073741824 bytes")
		check.Equal(t, fault.KindOf(err), fault.Damaged)
	}
	alice.holds(map[string]string{"other": "which takes the block up"})
}
