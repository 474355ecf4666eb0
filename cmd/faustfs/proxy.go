package main

import (
	"github.com/spf13/cobra"

	"github.com/faustfs/faustfs/internal/client/settings"
	"github.com/faustfs/faustfs/internal/wire"
)

// A proxyFlag is the setting proxy, for a command that connects before the volume has settings.
// It is checked apart from the other flags, whose errors would quote its password.
type proxyFlag string

func (p *proxyFlag) addTo(c *cobra.Command) {
	c.Flags().StringVar((*string)(p), "proxy", "", "connect only through the proxy at `URL`, and keep that as the volume's setting")
}

func (p *proxyFlag) check() error { return settings.Check(settings.Proxy, string(*p)) }

func (p *proxyFlag) settings() settings.Texts {
	if *p == "" {
		return settings.Texts{}
	}
	return settings.Texts{settings.Proxy: string(*p)}
}

func (p *proxyFlag) network() wire.Network {
	proxy, _ := wire.ParseProxy(string(*p)) // none, if it is empty
	return wire.Proxied(nil, func() wire.Proxy { return proxy })
}
