package devicesim

import (
	"regexp"
	"slices"
	"strings"

	"github.com/faustfs/faustfs/internal/fault"
)

// calmDown ends the trouble, and the programs. Some who were removed leave for good.
func (w *world) calmDown() {
	w.tell("story", "calms down")
	for _, m := range w.members {
		if m.cut {
			m.host.Reset()
		}
		m.cut, m.link = false, w.usualLink()
		m.connect()
	}
	for _, m := range w.members {
		for w.finish(m); hasHandles(m); {
			w.closeSomeHandle(m)
		}
		if hasPins(m) {
			w.readPinned(m)
		}
		if m.unfinished != nil && w.generations[m.server] != nil {
			_ = w.run(m, *m.unfinished) // the transcript has it
		}
	}
	for _, m := range slices.Clone(w.members) {
		if m.identity.removedBy != nil && w.chance(2) {
			w.leave(m)
		} else if unmounted(m) {
			w.mount(m)
		}
	}
}

func (w *world) leave(m *member) {
	w.tell(m.name, "leaves for good")
	m.abandon()
	w.model.since(m, w.transcript.start).orphan()
	w.members = slices.DeleteFunc(w.members, func(other *member) bool { return other == m })
	w.left = append(w.left, m)
}

// reunite brings everyone to alice, and does what the errors on the way advise.
func (w *world) reunite() {
	for range 12 {
		if w.aliceIsWell() && w.othersAreWithAlice() {
			return
		}
	}
	w.failf("the errors' advice does not bring the members together")
}

func (w *world) aliceIsWell() bool {
	alice := w.members[0]
	if w.generations[alice.server].spoilt {
		w.heed(alice, w.run(alice, w.recoverCommand(alice, false)))
		return false
	}
	err := w.sync(alice)
	w.heed(alice, err)
	return err == nil || fault.Is(err, fault.Damaged) && w.someoneIsElsewhere()
}

func (w *world) someoneIsElsewhere() bool {
	return slices.ContainsFunc(w.members, func(m *member) bool { return m.server != w.members[0].server })
}

func (w *world) othersAreWithAlice() bool {
	alice, well := w.members[0], true
	for _, m := range w.members[1:] {
		err := w.bringToAlice(m)
		if err == nil {
			err = w.sync(m)
		}
		w.heed(m, err)
		well = well && err == nil
	}
	return well && !w.someoneIsElsewhere() && w.sync(alice) == nil
}

func (w *world) bringToAlice(m *member) error {
	alice := w.members[0]
	if m.server == alice.server {
		return nil
	}
	ticket, err := w.conclude(alice)
	if ticket == "" {
		return err
	}
	return w.run(m, w.followCommand(m, ticket))
}

// An advice is what an error tells people to do.
type advice struct {
	says *regexp.Regexp
	do   func(w *world, m *member, text string)
}

func advices() []advice {
	return []advice{
		{regexp.MustCompile("omits a removal.*Have an admin there run|knows of a removal.*have an admin here run"), (*world).repeatRemovals},
		{regexp.MustCompile("has moved the volume"), (*world).followTheMove},
		{regexp.MustCompile("`faustfs join`|shows another roster"), func(w *world, m *member, _ string) { _ = w.rejoin(m, w.members[0]) }},
		{regexp.MustCompile("with --server|--server URL|an admin moves everyone on"), (*world).recoverOnceMore},
		{regexp.MustCompile("cannot merge the changes of"), (*world).repairOrGiveUp},
		{regexp.MustCompile("`faustfs recover team`"), func(w *world, m *member, _ string) { _, _ = w.conclude(m) }},
	}
}

// heed follows the first advice that fits. With none, people try again.
func (w *world) heed(m *member, err error) {
	for _, a := range advices() {
		if err != nil && a.says.MatchString(err.Error()) {
			a.do(w, m, err.Error())
			return
		}
	}
}

var (
	namedRemoval = regexp.MustCompile("`faustfs remove team ([^`]+)`")
	namedTicket  = regexp.MustCompile("`faustfs recover team ([^`]+)`")
)

func (w *world) repeatRemovals(m *member, text string) {
	admin := w.members[0]
	if m == admin && strings.Contains(text, "admin there") {
		admin = pickWhere(w, w.members, func(other *member) bool { return isAdmin(other) && other != m })
	}
	if admin == nil {
		w.recoverOnceMore(m, text)
		return
	}
	if strings.Contains(text, "new-key") {
		_, _ = w.invite(admin, "new-key", false) // the removal shows the outcome
	}
	for _, named := range namedRemoval.FindAllStringSubmatch(text, -1) {
		if err := w.run(admin, w.removeCommand(admin, named[1])); err != nil && strings.Contains(err.Error(), "--server URL") {
			w.recoverOnceMore(m, text)
		}
	}
	if w.tally["seen: a removal is repeated"]++; m != admin && strings.Contains(text, "then goes on") {
		_, _ = w.conclude(m)
	}
}

func (w *world) followTheMove(m *member, text string) {
	if !m.founder {
		return // alice goes first
	}
	err := w.run(m, w.followCommand(m, namedTicket.FindStringSubmatch(text)[1]))
	for _, ticket := range slices.Backward(w.tickets) {
		if err != nil && strings.Contains(err.Error(), "ask an admin for the latest") {
			err = w.run(m, w.followCommand(m, ticket))
		}
	}
	if w.heed(m, err); err != nil {
		w.recoverOnceMore(m, text)
	}
}

func (w *world) recoverOnceMore(*member, string) {
	alice := w.members[0]
	_ = w.run(alice, w.recoverCommand(alice, false)) // the next round looks at the outcome
}

// repairOrGiveUp has everyone offer their copies first, and the next time removes whom the error names.
func (w *world) repairOrGiveUp(_ *member, text string) {
	if w.someoneIsElsewhere() {
		return
	}
	if !w.repaired {
		w.repaired = true
		for _, m := range w.members {
			_, _ = w.verify(m, true)
		}
		return
	}
	w.acceptLoss([]string{"a member's changes"})
	w.repeatRemovals(nil, text)
}
