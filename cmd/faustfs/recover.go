package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/faustfs/faustfs/internal/cli"
	"github.com/faustfs/faustfs/internal/client/control"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/recovery"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/words"
)

func (a *app) recover() *cobra.Command {
	c := &cobra.Command{
		Use:   "recover VOLUME [--server URL | TICKET|FILE|-]",
		Short: "Go on after a faulty server, or move to another one",
		Long: `Go on after a faulty server, or move to another one.

An admin starts the next generation with --server, on any server, and gets a ticket.
Every other member follows with that ticket, and brings its own work along.
With neither, it prints the ticket again, and says who has yet to follow.`,
		Args: func(c *cobra.Command, args []string) error {
			return cli.Args([]string{"VOLUME", "TICKET"}[:min(max(len(args), 1), 2)]...)(c, args)
		},
	}
	server := c.Flags().String("server", "", "the `URL` that \"faustd url\" prints, a file that holds it, or - for standard input")
	fill := c.Flags().Bool("fill", false, "stop waiting for members or the former server, and put older versions in place of what is missing")
	c.RunE = func(c *cobra.Command, args []string) error {
		starting, following := c.Flags().Changed("server"), len(args) == 2
		if starting && following || *fill && (starting || following) {
			return fault.New(fault.Usage, "give only one of --server, a ticket and --fill")
		}
		dir, err := a.volume(args[0])
		if err != nil {
			return err
		}
		var r recovery.Result
		switch {
		case starting:
			r, err = a.startGeneration(c.Context(), dir, *server)
		case following:
			r, err = a.follow(c.Context(), dir, args[1])
		default:
			r, err = call(c.Context(), a, dir, control.Conclude, *fill)
		}
		if r.Ticket == "" {
			return err
		}
		if !following {
			fmt.Println(r.Ticket)
		}
		sayRecovery(dir.Name(), r)
		if err != nil {
			err = fmt.Errorf("this device is in the new generation, but has not caught up: %w; run `faustfs recover %s` to finish", err, quote(dir.Name()))
		}
		return err
	}
	return c
}

func (a *app) startGeneration(ctx context.Context, dir home.Dir, server string) (recovery.Result, error) {
	url, err := readURL(server)
	if err != nil {
		return recovery.Result{}, err
	}
	return call(ctx, a, dir, control.Recover, url)
}

func (a *app) follow(ctx context.Context, dir home.Dir, ticket string) (recovery.Result, error) {
	text, err := readText(ticket)
	if err != nil {
		return recovery.Result{}, err
	}
	return call(ctx, a, dir, control.Follow, text)
}

func sayRecovery(volume string, r recovery.Result) {
	cli.Say("This device has %q in its new generation.", volume)
	for _, notice := range r.Notices {
		cli.Say("Note: %s.", notice)
	}
	if r.Unreached {
		cli.Say("The former server gave nothing, so only this device's blocks were copied. If it comes back, `faustfs recover %s TICKET` fetches the rest.", quote(volume))
	}
	if len(r.Awaited) > 0 {
		cli.Say("Yet to follow, with `faustfs recover %s TICKET`: %s.", quote(volume), words.List(r.Awaited))
	}
	sayVoided(r.Voided)
	sayPaths("No member had the latest version of these, so they now hold the newest one that could be read:", r.Filled)
	if !r.Final {
		sayPaths("These cannot be read yet. A member who follows, or the former server, may bring them; --fill puts older versions in their place:", r.Missing)
	} else {
		sayPaths("No member had any version of these. They cannot be read; put them back from elsewhere, or delete them:", r.Missing)
	}
}

func sayPaths(heading string, paths []string) {
	if len(paths) > 0 {
		cli.Say("%s", heading)
	}
	for _, path := range paths {
		cli.Say("    %s", shownPath(path))
	}
}
