package device

import (
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

// opensHeadOf reports whether keys open what is in a member's register.
func (p *player) opensHeadOf(slot ustor.Slot, keys roster.Keys) bool {
	p.t.Helper()
	check.OK(p.t, p.Refresh(p.t.Context()))
	p.mu.Lock()
	defer p.mu.Unlock()
	return blocks.Genuine(keys, p.heads[slot].block.Data)
}

func TestAHeadIsSealedAgainIfARemovalComesFirst(t *testing.T) {
	t.Parallel()
	alice := firstPlayer(t)
	bob, mallory := alice.admits("bob"), alice.admits("mallory")
	old, s := mallory.keys(), check.Must(bob.session(t.Context()))(t)
	var epochs []int
	check.OK(t, bob.publish(s, always, func(*history.Head) {
		if epochs = append(epochs, len(bob.keys())); len(epochs) > 1 {
			return
		}
		bob.operating.Lock() // the sealed head waits here for its turn
		go func() {
			defer bob.operating.Unlock()
			_, _ = alice.Remove(t.Context(), "mallory")
			_ = bob.fetchRoster(t.Context(), s.Client)
		}()
	}))
	check.Equal(t, epochs, []int{1, 2})
	check.Equal(t, alice.opensHeadOf(bob.self().Slot, old), false)
}

func TestAPendingHeadUnderAnOldKeyIsSupersededAtOnce(t *testing.T) {
	t.Parallel()
	alice := firstPlayer(t)
	bob, mallory := alice.admits("bob"), alice.admits("mallory")
	s := check.Must(bob.session(t.Context()))(t)
	w, value, err := bob.nextHead(s, check.Must(bob.fold(t.Context()))(t), nil)
	check.OK(t, err)
	bob.operating.Lock() // the connection breaks just as the SUBMIT is stored
	err = bob.locked(func() error {
		bob.ledger.Part.Writing, bob.unsaved, bob.detour = &w, true, noServer.Addresses
		return bob.faust.Write(value)
	})
	s.end(errLost)
	bob.operating.Unlock()
	check.OK(t, err)
	bob.shut()
	alice.removes("mallory")
	bob.restarts(Options{})
	check.OK(t, bob.Refresh(t.Context()))
	bob.shut()
	check.Equal(t, alice.opensHeadOf(bob.self().Slot, mallory.keys()), false)
}
