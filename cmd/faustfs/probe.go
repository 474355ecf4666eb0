package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/faustfs/faustfs/internal/cli"
	"github.com/faustfs/faustfs/internal/client/control"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/internal/words"
)

func (a *app) probe() *cobra.Command {
	c := &cobra.Command{
		Use:   "probe",
		Short: "Compare notes with another member, without the server",
		Long:  "Compare notes with another member, without the server. Exit status 0 says that you were shown the same history, and 3 that the server is proven faulty.",
	}
	c.AddCommand(a.export("Print a signed message for any other member; it holds no secret", control.ExportProbe), a.probeImport(), a.probePeer())
	return c
}

// export makes a command that prints what a method returns.
func (a *app) export(short string, method control.Method[none, string]) *cobra.Command {
	return &cobra.Command{
		Use:   "export VOLUME",
		Short: short,
		Args:  cli.Args("VOLUME"),
		RunE: func(c *cobra.Command, args []string) error {
			text, err := callOn(c.Context(), a, args[0], method, none{})
			if err == nil {
				_, err = fmt.Print(text)
			}
			return err
		},
	}
}

func (a *app) probeImport() *cobra.Command {
	return &cobra.Command{
		Use:   "import VOLUME FILE|-",
		Short: "Check another member's message",
		Args:  cli.Args("VOLUME", "FILE"),
		RunE: func(c *cobra.Command, args []string) error {
			dir, err := a.volume(args[0])
			if err != nil {
				return err
			}
			text, err := readText(args[1])
			if err != nil {
				return err
			}
			senders, err := call(c.Context(), a, dir, control.ImportProbes, text)
			if len(senders) > 0 {
				cli.Say("Consistent: this device and %s have been shown the same history. Send back the output of `faustfs probe export %s`, so that they know too.",
					words.List(senders), quote(dir.Name()))
			}
			return err
		},
	}
}

func (a *app) probePeer() *cobra.Command {
	return &cobra.Command{
		Use:   "peer VOLUME HOST:PORT",
		Short: "Compare notes both ways with a mount that has --peer-listen",
		Args:  cli.Args("VOLUME", "HOST:PORT"),
		RunE: func(c *cobra.Command, args []string) error {
			addresses, err := wire.ParseAddresses(args[1:])
			if err != nil {
				return err
			}
			name, err := callOn(c.Context(), a, args[0], control.ProbePeer, addresses[0])
			if err == nil {
				cli.Say("Consistent: this device and %s have been shown the same history.", name)
			}
			return err
		},
	}
}
