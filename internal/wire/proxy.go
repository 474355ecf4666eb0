package wire

import (
	"errors"
	"net"
	"net/url"
	"strings"
)

// A Proxy is a CONNECT or SOCKS5 server. The zero Proxy is none. No text of it, and no
// error about it, has its password.
type Proxy struct {
	scheme  string
	address Address
	user    *url.Userinfo
}

var proxyPorts = map[string]string{"http": "80", "socks5": "1080", "socks5h": "1080"}

// ParseProxy reads a proxy's URL.
func ParseProxy(text string) (Proxy, error) {
	unfit := errors.New("write a proxy as http://HOST:PORT or socks5://HOST:PORT, with USER:PASSWORD@ before the host if it needs them, and %XX for any of their characters that is no letter or digit")
	u, err := url.Parse(text)
	if err != nil || proxyPorts[u.Scheme] == "" || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "" {
		return Proxy{}, unfit
	}
	port := u.Port()
	if port == "" {
		port = proxyPorts[u.Scheme]
	}
	address, err := ParseAddress(net.JoinHostPort(u.Hostname(), port))
	if err != nil {
		return Proxy{}, unfit
	}
	return Proxy{u.Scheme, address, u.User}, nil
}

func (p Proxy) String() string {
	if p.scheme == "" {
		return ""
	}
	return (&url.URL{Scheme: p.scheme, Host: string(p.address), User: p.user}).Redacted()
}
