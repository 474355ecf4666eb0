package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/faustfs/faustfs/internal/cli"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/words"
)

func (a *app) log() *cobra.Command {
	c := &cobra.Command{Use: "log VOLUME", Short: "Show a volume's events, oldest first", Args: cli.Args("VOLUME")}
	follow, asJSON := c.Flags().BoolP("follow", "f", false, "keep showing events as they come"), jsonFlag(c)
	c.RunE = func(c *cobra.Command, args []string) error {
		dir, err := a.volumeToShow(args[0])
		if err != nil {
			return err
		}
		reader, show := &events.Reader{Dir: string(dir)}, printEvent
		if *asJSON {
			show = printJSON[events.Event]
		}
		if *follow {
			return reader.Follow(c.Context(), show)
		}
		found, err := reader.Next()
		for _, e := range found {
			if err == nil {
				err = show(e)
			}
		}
		return err
	}
	return c
}

func printEvent(e events.Event) error {
	_, err := fmt.Println(words.Printable(fmt.Sprintf("%s  %-8s  %s", e.Time.Local().Format(time.DateTime), e.Kind, e.Message)))
	return err
}
