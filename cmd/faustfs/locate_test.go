package main

import (
	"os"
	"testing"

	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestAnArgumentMeansAVolumeByItsNameOrByAPath(t *testing.T) {
	h := home.Home(t.TempDir())
	team := h.Dir("team")
	check.OK(t, os.MkdirAll(string(team), 0o700))
	team.RememberMountpoint("/was/mounted")
	for _, c := range []struct {
		by             func(home.Home, string) (target, bool)
		argument, path string
		found          bool
	}{
		{byName, "team", "", true},
		{byName, "team/a//b/", "a/b", true},
		{byName, "./team", "", false},
		{byName, "other/../team", "", false},
		{byName, "teams", "", false},
		{byPath, "/was/mounted/a", "a", true},
		{byPath, "/was/mounted2", "", false},
	} {
		t.Run(c.argument, func(t *testing.T) {
			got, found := c.by(h, c.argument)
			if check.Equal(t, found, c.found); found {
				check.Equal(t, got, target{team, c.path})
			}
		})
	}
}
