package ustor

import (
	"errors"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
)

// ErrRosterBehind asks the caller to fetch the newer roster and call again.
var ErrRosterBehind = errors.New("the message names a newer roster")

// MaxFault bounds the two messages of a [Fault] that a [Client] returns, so that
// they can be passed on to other members. A correct answer may be larger.
const MaxFault = 512 << 10

// A Fault is the paper's fail: an answer that the server signed and that no
// correct server gives. [Audit] finds it again from the two messages.
type Fault struct {
	Submit, Answer []byte
	failed         []finding
}

// Error says what the first check that failed has found.
func (f *Fault) Error() string {
	if len(f.failed) == 0 {
		return "the server signed a faulty reply"
	}
	return "the server signed " + string(f.failed[0])
}

// Audit repeats a member's checks on one exchange, with no keys of its own. It
// returns a *Fault if the exchange convicts the server, nil if the answer is
// sound, and another error if it proves nothing. No submit, however crafted,
// draws an answer from a correct server for which Audit returns a *Fault.
func Audit(roster Roster, submitted, answered []byte) error {
	a, err := codec.Canonical[answer](answered)
	if err != nil {
		return err
	}
	_, _, err = audit(roster, submitted, answered, a)
	return err
}

func audit(roster Roster, submitted, answered []byte, a answer) (submit, reply, error) {
	s, err := codec.Canonical[submit](submitted)
	if err != nil {
		return s, reply{}, err
	}
	if a.Receipt.Request != crypto.Sum(submitted) || a.Receipt.Reply != crypto.Sum(a.Reply) ||
		!a.Receipt.Verify(roster.Scope(), roster.Server()) {
		return s, reply{}, errors.New("the answer lacks the server's receipt for this request")
	}
	r, err := codec.Canonical[reply](a.Reply)
	failed := []finding{checkShape}
	if err == nil {
		if r.Roster.Length > roster.Head().Length {
			return s, r, ErrRosterBehind
		}
		failed = verifier{roster, r.Roster}.examine(s, r, a.Receipt.Version)
	}
	if len(failed) > 0 {
		return s, r, &Fault{Submit: submitted, Answer: answered, failed: failed}
	}
	return s, r, nil
}
