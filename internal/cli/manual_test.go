package cli

import (
	"testing"

	"github.com/spf13/cobra"

	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestHelpStaysTextInTheManual(t *testing.T) {
	root := &cobra.Command{Use: "tool", Long: ".so x\n'br\na\\fB --é\n\n  laid  out"}
	check.Contains(t, manual(root), "\n\\&.so x\n\\&\\(aqbr\n\\&a\\efB \\-\\-\\[u00E9]\n", ".nf\n\\&  laid  out\n.fi\n")
}
