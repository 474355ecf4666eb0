// Package proxytest runs CONNECT and SOCKS5 proxies on loopback.
package proxytest

import (
	"bufio"
	"context"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

// The login that every Proxy wants.
const (
	user     = "me"
	Password = "open-sesame"
)

// Schemes are the kinds of proxy.
var Schemes = []string{"http", "socks5"}

// A Proxy connects only to the addresses that it has been told of.
type Proxy struct {
	// URL has the login.
	URL string

	mu     sync.Mutex
	leads  map[string]string
	served []string
}

// Start runs a proxy until the test ends.
func Start(t testing.TB, scheme string) *Proxy {
	listener := check.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))(t)
	p := &Proxy{URL: fmt.Sprintf("%s://%s:%s@%s", scheme, user, Password, listener.Addr()), leads: map[string]string{}}
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	context.AfterFunc(t.Context(), func() { _ = listener.Close() })
	running.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			running.Go(func() { p.serve(t.Context(), conn, scheme) })
		}
	})
	return p
}

// Lead has the proxy connect to one address when it is asked for another.
func (p *Proxy) Lead(asked, reached string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.leads[asked] = reached
}

// Served reports whether the proxy has made a connection for an address.
func (p *Proxy) Served(asked string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Contains(p.served, asked)
}

func (p *Proxy) dial(ctx context.Context, asked string) net.Conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	if reached, known := p.leads[asked]; known {
		if conn, err := new(net.Dialer).DialContext(ctx, "tcp", reached); err == nil {
			p.served = append(p.served, asked)
			return conn
		}
	}
	return nil
}

func (p *Proxy) serve(ctx context.Context, near net.Conn, scheme string) {
	defer near.Close()
	defer context.AfterFunc(ctx, func() { _ = near.Close() })()
	read, refusal, consent := readHTTP, "HTTP/1.1 502 No\r\n\r\n", "HTTP/1.1 200 Yes\r\n\r\n"
	if scheme != "http" {
		read, refusal, consent = readSOCKS, "\x05\x04\x00\x01\x00\x00\x00\x00\x00\x00", "\x05\x00\x00\x01\x00\x00\x00\x00\x00\x00"
	}
	asked := read(near)
	if asked == "" {
		return
	}
	far := p.dial(ctx, asked)
	if far == nil {
		fmt.Fprint(near, refusal)
		return
	}
	defer far.Close()
	fmt.Fprint(near, consent)
	go func() {
		defer near.Close()
		_, _ = io.Copy(near, far)
	}()
	_, _ = io.Copy(far, near)
}

// readHTTP returns the address that is asked for, or "" once it has refused the login.
func readHTTP(conn net.Conn) string {
	r, err := http.ReadRequest(bufio.NewReader(conn))
	if err != nil || r.Method != http.MethodConnect || r.Header.Get("Proxy-Authorization") != "Basic "+base64.StdEncoding.EncodeToString([]byte(user+":"+Password)) {
		fmt.Fprint(conn, "HTTP/1.1 407 Who\r\n\r\n")
		return ""
	}
	return r.RequestURI
}

// readSOCKS is readHTTP for RFC 1928 and 1929, without IPv6.
func readSOCKS(conn net.Conn) string {
	take := func(n byte) []byte {
		data := make([]byte, n)
		_, _ = io.ReadFull(conn, data) // zeros lead to a refusal
		return data
	}
	take(take(2)[1])
	fmt.Fprint(conn, "\x05\x02")
	if name, password := take(take(2)[1]), take(take(1)[0]); string(name) != user || string(password) != Password {
		fmt.Fprint(conn, "\x01\x01")
		return ""
	}
	fmt.Fprint(conn, "\x01\x00")
	var host string
	if take(4)[3] == 1 {
		host = net.IP(take(4)).String()
	} else {
		host = string(take(take(1)[0]))
	}
	return fmt.Sprintf("%s:%d", host, binary.BigEndian.Uint16(take(2)))
}
