package server_test

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/server/servertest"
	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// script gives the next Saves their fates. All later ones succeed.
func (p *pool) script(fates ...fate) {
	p.change(func() {
		p.fate = func() (f fate) {
			if len(fates) > 0 {
				f, fates = fates[0], fates[1:]
			}
			return f
		}
	})
}

// forEachFailure has the first Save of a request fail, or the second, in each way that it can.
func forEachFailure(t *testing.T, test func(*testing.T, []fate)) {
	t.Helper()
	for _, fates := range [][]fate{{lost}, {unsaid}, {overdue}, {saved, lost}, {saved, unsaid}, {saved, overdue}} {
		t.Run(fmt.Sprint(fates), func(t *testing.T) {
			t.Parallel()
			test(t, fates)
		})
	}
}

// shownEntries returns all roster entries that the store was given for a position, stored or not.
func (p *pool) shownEntries(t *testing.T, position uint32) (found []faust.Endorsement) {
	t.Helper()
	var shown []store.Parts
	p.change(func() { shown = slices.Clone(p.shown) })
	for _, parts := range shown {
		if data := parts[fmt.Sprintf("roster/%06d", position)]; data != nil {
			found = append(found, check.Must(codec.Unmarshal[roster.Entry](data))(t).EndorsementAt(position))
		}
	}
	check.Equal(t, len(found) > 0, true)
	return found
}

// storedRoster checks the roster as a server does that cannot make a missing endorsement.
func (p *pool) storedRoster(t *testing.T, scope crypto.Scope) (*roster.Roster, error) {
	t.Helper()
	parts, _, err := p.Load(t.Context(), store.Generation(scope.Generation))
	check.OK(t, err)
	var entries []roster.Entry
	for _, name := range slices.Sorted(maps.Keys(parts)) {
		if strings.HasPrefix(name, "roster/") {
			entries = append(entries, check.Must(codec.Unmarshal[roster.Entry](parts[name]))(t))
		}
	}
	return roster.Load(entries)
}

func TestAStoreThatKeepsAFailedEntryConvictsNobody(t *testing.T) {
	t.Parallel()
	forEachFailure(t, func(t *testing.T, fates []fate) {
		p := newPool(t)
		alice := servertest.Found(t, p.start(t).URL)
		p.script(fates...)
		_, err := alice.InviteGuest()
		check.Equal(t, err == nil, fates[0] == saved)

		alice.Server = p.start(t).URL.Endpoint()
		check.OK(t, alice.Connect())
		if _, err := alice.InviteGuest(); err != nil {
			wantKind(t, err, fault.Conflict) // the overdue one came first
			check.Must(alice.InviteGuest())(t)
		}
		for _, kept := range p.shownEntries(t, 2) {
			_ = alice.Faust.Endorsed(kept)
			check.OK(t, alice.Faust.Err())
		}
		check.Equal(t, check.Must(p.storedRoster(t, alice.Known.Scope()))(t).Head(), alice.Known.Head())
	})
}

func TestAStoreThatKeepsAFailedFoundingDrawsNoConfession(t *testing.T) {
	t.Parallel()
	forEachFailure(t, func(t *testing.T, fates []fate) {
		p := newPool(t)
		url := p.start(t).URL
		alice := servertest.Found(t, url)
		keys := check.Must(alice.Known.Keys(alice.Identity))(t)
		for position, e := range map[uint32]roster.Entry{
			1: check.Must(roster.Found(alice.Identity, url.Key, "other", "alice", roster.NewestFormat, time.Now()))(t),
			2: check.Must(alice.Known.Renew(alice.Identity, keys, url.Key, ustor.Receipt{}, nil, time.Now()))(t),
		} {
			earlier := alice.Known.Entries(0)[:position-1]
			founder := check.Must(servertest.Greet(t, alice.Identity, url.Endpoint(), wire.Hello{Token: &url.Token}, nil))(t)
			p.change(func() { p.shown = nil })
			p.script(fates...)
			_, _ = founder.Found(t.Context(), earlier, e)

			r := &roster.Roster{}
			if position > 1 {
				r = alice.Known.Clone()
			}
			check.Must(r.Endorse(e, roster.Host{Identity: check.Must(p.dir.Identity())(t)}))(t) // for its scope
			for _, kept := range p.shownEntries(t, position) {
				hello := wire.Hello{Scope: r.Scope(), Claim: faust.Claim{Roster: kept}}
				if c, err := servertest.Greet(t, servertest.NewIdentity(), url.Endpoint(), hello, nil); err == nil {
					check.Equal(t, c.Welcome.Disowned, nil)
				}
			}
			check.Equal(t, check.Must(founder.Found(t.Context(), nil, e))(t), r.Entries(position - 1)[0])
			check.Must(p.storedRoster(t, r.Scope()))(t)
		}
	})
}

func TestARemovalCountsThoughItsEndorsementIsNotStored(t *testing.T) {
	t.Parallel()
	p := newPool(t)
	here, there := p.start(t).URL, p.start(t).URL
	alice := servertest.Found(t, here)
	bob, carol := alice.Invite(here.Endpoint()), alice.Invite(there.Endpoint())
	for _, m := range []*servertest.Member{bob, carol} {
		p.script(saved, lost)
		check.OK(t, alice.Remove(m, ustor.Mark{}))
		_, err := p.storedRoster(t, alice.Known.Scope())
		check.Fails(t, err, "lacks the server's signature") // so a server that knows no better gives the place to no other
		wantKind(t, m.Put(), fault.Refused)
		wantKind(t, m.Write("late"), fault.Refused)
		check.OK(t, alice.Write("the next change stores it"))
		check.Must(p.storedRoster(t, alice.Known.Scope()))(t)
	}
}

func TestTheStoreIsShownNoReceipt(t *testing.T) {
	t.Parallel()
	p := newPool(t)
	alice := servertest.Found(t, p.start(t).URL)
	p.script(lost)
	wantKind(t, alice.Write("value"), fault.Offline)
	signature := check.Must(alice.Finish())(t).Receipt.Signature
	p.change(func() {
		for _, parts := range p.shown {
			for name, data := range parts {
				if bytes.Contains(data, signature[:]) {
					t.Errorf("%s holds the receipt", name)
				}
			}
		}
	})
}
