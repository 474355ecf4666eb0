package main

import (
	"github.com/spf13/cobra"

	"github.com/faustfs/faustfs/internal/cli"
	"github.com/faustfs/faustfs/internal/client/control"
)

func (a *app) pin() *cobra.Command {
	return a.onPath("pin", "Fetch a file or folder, and keep it available offline", control.Pin)
}

func (a *app) unpin() *cobra.Command {
	return a.onPath("unpin", "Let a pinned file or folder leave the cache again", control.Unpin)
}

func (a *app) onPath(name, short string, method control.Method[string, none]) *cobra.Command {
	return &cobra.Command{
		Use:   name + " PATH",
		Short: short,
		Args:  cli.Args("PATH"),
		RunE: func(c *cobra.Command, args []string) error {
			t, err := a.locateChange(c.Context(), args[0])
			if err == nil {
				_, err = call(c.Context(), a, t.dir, method, t.path)
			}
			return err
		},
	}
}
