package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"

	"github.com/spf13/cobra"

	"github.com/faustfs/faustfs/fs"
	"github.com/faustfs/faustfs/internal/cli"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/mountpoint"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/wire"
)

const quickstartVolume = "quickstart"

func (a *app) quickstart() *cobra.Command {
	c := &cobra.Command{
		Use:   "quickstart DIR",
		Short: "Mount a lasting volume, on a server inside this process",
		Long:  "Mount a lasting volume at DIR, on a server inside this process. Run again, it mounts the same volume.",
		Args:  cli.Args("DIR"),
	}
	listen := c.Flags().String("listen", "", "serve on `HOST:PORT`; :7447 lets other machines in (default: loopback)")
	name, daemon := nameFlag(c), daemonFlag(c)
	c.RunE = func(c *cobra.Command, args []string) error {
		h, err := a.home()
		if err = errors.Join(err, checkNames(*name)); err != nil {
			return err
		}
		if *daemon && !isDaemon() {
			return a.startDaemon(c.Context(), h)
		}
		return a.runQuickstart(c.Context(), h, args[0], *listen, *name)
	}
	return c
}

func (a *app) runQuickstart(ctx context.Context, h home.Home, dir, address, name string) (err error) {
	data := server.DataDir(filepath.Join(string(h), "quickstart-server"))
	if data.CheckFree() != nil {
		return errors.New("quickstart is running already; use its folder, or stop it with Ctrl-C or `faustfs unmount`")
	}
	if dir, err = mountpoint.Resolve(dir); err != nil {
		return err
	}
	if _, inside := mountpoint.Within(dir, string(h)); inside {
		return fmt.Errorf("%s would hide faustfs's own data in %s; choose another directory", dir, h)
	}
	if err := mountpoint.CheckFUSE(); err != nil {
		return err
	}
	if _, err := mountpoint.Prepare(dir); err != nil {
		return err
	}
	listener, err := quickstartListener(ctx, data, address)
	if err != nil {
		return err
	}
	defer listener.Close()
	s, err := server.Open(ctx, data, server.Options{Log: slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))})
	if err != nil {
		return err
	}
	serving, stop := context.WithCancel(context.WithoutCancel(ctx)) // the mount needs it to the last
	var running sync.WaitGroup
	running.Go(func() { s.Serve(serving, listener) })
	if err = data.RecordAddress(listener.Addr()); err == nil {
		err = a.mountQuickstart(ctx, h, data, dir, name, listener.Addr())
	}
	stop()
	running.Wait()
	return errors.Join(err, s.Close())
}

// quickstartListener keeps the port of the last run, which the invited know.
func quickstartListener(ctx context.Context, data server.DataDir, address string) (net.Listener, error) {
	if address != "" {
		return wire.Listen(ctx, address)
	}
	if last, ok := data.Address(); ok {
		_, port, _ := net.SplitHostPort(string(last))
		if listener, err := wire.Listen(ctx, "127.0.0.1:"+port); err == nil {
			return listener, nil
		}
		cli.Say("Port %s is taken, so the server moves. Other members need `faustfs config VOLUME server` with the address below.", port)
	}
	return wire.Listen(ctx, "127.0.0.1:0")
}

func (a *app) mountQuickstart(ctx context.Context, h home.Home, data server.DataDir, dir, name string, listening net.Addr) error {
	public := wire.Reachable(listening)
	own := public
	if tcp, ok := listening.(*net.TCPAddr); ok && tcp.IP.IsUnspecified() {
		own = wire.Address(fmt.Sprintf("127.0.0.1:%d", tcp.Port))
	}
	if _, exists := h.Volume(quickstartVolume); !exists {
		url, err := data.URL(own)
		if err != nil {
			return err
		}
		if _, err := a.newcomer(h).Create(ctx, quickstartVolume, name, url); err != nil {
			return err
		}
	}
	invite := "faustfs invite " + quote(dir) + " bob"
	if own != public {
		invite += " --address " + string(public)
	}
	config := fs.Config{Home: string(h), Volume: quickstartVolume, Dir: dir, Servers: []string{string(own)}}
	return a.serve(ctx, config, func() {
		cli.Say(`Your shared folder is mounted at %s. Its server runs in this process, at %s.
Its data is in %s, and stays there for the next run.

To invite someone, run this in another terminal:
    %s
They then run:
    faustfs join INVITATION
    faustfs mount %s THEIR-DIR
On this machine, give them a --home of their own. For other machines, start with --listen :7447.

Ctrl-C or `+"`faustfs unmount %s`"+` ends it.`, dir, public, h, invite, quickstartVolume, quote(dir))
	})
}
