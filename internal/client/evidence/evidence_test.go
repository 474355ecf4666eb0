package evidence_test

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/client/evidence"
	"github.com/faustfs/faustfs/internal/client/generation"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestOnlyASoundProofConvicts(t *testing.T) {
	t.Parallel()
	team := protocoltest.NewTeam(t, "alice")
	other := team.Fork()
	team.Add("bob")
	other.Add("carol")
	proof := faust.Contradiction(team.Roster, other.Claim())
	text := evidence.Text(team.Roster, proof)

	conviction := check.Must(evidence.Verify([]byte("Dear operator,\n\n" + text + "\nRegards")))(t)
	check.Equal(t, conviction, evidence.Conviction{Server: team.Server().Public(), Finding: check.Must(proof.Verify(team.Roster))(t)})

	altered := slices.Clone(proof)
	altered[len(altered)-10] ^= 1
	for name, c := range map[string]struct{ text, says string }{
		"altered":                 {evidence.Text(team.Roster, altered), "convicts nobody"},
		"against the next server": {evidence.Text(team.Renew(0, generation.Note{}).Roster, proof), "convicts nobody"},
		"against a stranger":      {evidence.Text(protocoltest.NewTeam(t, "dave").Roster, proof), "convicts nobody"},
		"cut off":                 {text[:len(text)/2], "evidence"},
		"no proof":                {evidence.Text(team.Roster, nil), "evidence"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := evidence.Verify([]byte(c.text))
			check.Fails(t, err, c.says)
		})
	}
}

func TestNoProofIsOverwritten(t *testing.T) {
	t.Parallel()
	dir := home.Dir(t.TempDir())
	check.OK(t, evidence.Keep(dir, ""))
	_, err := evidence.Kept(dir)
	check.Fails(t, err, "there is no evidence", "faustfs probe")

	for _, text := range []string{"first", "first", "second", "third", ""} {
		check.OK(t, evidence.Keep(dir, text))
	}
	check.Equal(t, check.Must(evidence.Kept(dir))(t), "third")
	var all []string
	for _, path := range check.Must(filepath.Glob(dir.Path("*")))(t) {
		all = append(all, string(check.Must(os.ReadFile(path))(t)))
	}
	slices.Sort(all)
	check.Equal(t, all, []string{"first", "second", "third"})
}
