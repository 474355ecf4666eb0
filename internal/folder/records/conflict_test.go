package records

import (
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestConflictNamesFit(t *testing.T) {
	const label = ".conflict-bob-20261220-120000"
	check.Equal(t, labelled("a.tar.gz", label, Regular), "a.tar"+label+".gz")
	check.Equal(t, labelled("v1.2", label, Directory), "v1.2"+label)
	check.Equal(t, labelled(strings.Repeat("€", 83)+".txt", label, Regular), strings.Repeat("€", 74)+label+".txt")
	check.Equal(t, len(labelled(strings.Repeat("x", MaxName), label, Regular)), MaxName)
}
