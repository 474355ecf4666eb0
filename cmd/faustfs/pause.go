package main

import (
	"github.com/spf13/cobra"

	"github.com/faustfs/faustfs/internal/cli"
	"github.com/faustfs/faustfs/internal/client/control"
	"github.com/faustfs/faustfs/internal/client/settings"
)

func pauseCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "pause VOLUME",
		Short: "Stop the transfers that no program waits for, until \"resume\"",
		Args:  cli.Args("VOLUME"),
		RunE: func(c *cobra.Command, args []string) error {
			_, err := callOn(c.Context(), a, args[0], control.Configure, control.Change{Key: settings.Paused, Text: "on"})
			if err == nil {
				cli.Say("Paused, until `faustfs resume %s`. What a program waits for is still transferred.", quote(args[0]))
			}
			return err
		},
	}
}

func resumeCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "resume VOLUME",
		Short: "Restart the transfers that \"pause\" has stopped",
		Args:  cli.Args("VOLUME"),
		RunE: func(c *cobra.Command, args []string) error {
			_, err := callOn(c.Context(), a, args[0], control.Configure, control.Change{Key: settings.Paused, Unset: true})
			if err == nil {
				cli.Say("Resumed.")
			}
			return err
		},
	}
}
