package settings

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
)

func newStore(t *testing.T, lists ...home.List) *home.Store {
	dir := home.Dir(t.TempDir())
	check.OK(t, dir.Create(crypto.Secret{1}, crypto.Scope{}, lists...))
	store, err := dir.Open(crypto.Secret{1})
	check.OK(t, err)
	t.Cleanup(func() { check.OK(t, store.Close()) })
	return store
}

func open(t *testing.T, store *home.Store, flags Texts) *Settings {
	s, err := Open(store, flags)
	check.OK(t, err)
	return s
}

func TestSettingsLast(t *testing.T) {
	store := newStore(t)
	s := open(t, store, nil)
	for key, text := range (Texts{
		Server: "a.test:1, [::1]:2", Proxy: "socks5://p.test", LimitUp: "500KiB", LimitDown: "1MB/s", Compress: "off", Reuse: "off", Paused: "on",
		CacheSize: "2MiB", PeerListen: ":0", Mailbox: "/not utf-8 \xff", ProbeAfter: "2 days", OnEvent: "echo 'a b'", Strict: "on",
	}) {
		changed := s.Changed()
		check.OK(t, s.Set(key, text))
		select {
		case <-changed:
		default:
			t.Errorf("nobody hears of %s", key)
		}
	}
	proxy, _ := wire.ParseProxy("socks5://p.test:1080")
	want := Values{
		Server: []wire.Address{"a.test:1", "[::1]:2"}, Proxy: proxy, LimitUp: 512000, LimitDown: 1e6, Paused: true,
		CacheSize: 2 << 20, PeerListen: ":0", Mailbox: "/not utf-8 \xff", ProbeAfter: 48 * time.Hour, OnEvent: "echo 'a b'", Strict: true,
	}
	if now, later := s.Get(), open(t, store, nil).Get(); !reflect.DeepEqual(now, want) || !reflect.DeepEqual(later, want) {
		t.Errorf("got %+v and then %+v", now, later)
	}
	for _, key := range append(Keys(), Paused) {
		check.OK(t, s.Put(key, nil))
	}
	if got := open(t, store, nil).Get(); !reflect.DeepEqual(got, Default()) {
		t.Errorf("with nothing set: %+v", got)
	}
}

func TestFlagWins(t *testing.T) {
	store := newStore(t)
	s := open(t, store, Texts{Strict: "off"})
	check.OK(t, s.Set(Strict, "on"))
	if s.Get().Strict || !open(t, store, nil).Get().Strict {
		t.Error("the flag must win now, and the setting afterwards")
	}
}

func TestWrongValuesAreRefusedWithTheChoices(t *testing.T) {
	s := open(t, newStore(t), nil)
	for _, c := range []struct {
		key        Key
		text, want string
	}{
		{"limit", "1", "limit-up, limit-down"},
		{"proxy=http://me:secret@p.test", "", "server, proxy"},
		{Server, "", "HOST:PORT"},
		{Server, "a.test:1,b.test", "HOST:PORT"},
		{Server, "http://me:secret@p.test", "HOST:PORT"},
		{Proxy, "ftp://me:secret@p.test:1", "socks5://"},
		{Proxy, "http://me:secret/@p.test:1", "socks5://"},
		{Proxy, "http://me:1/secret@p.test:1", "socks5://"},
		{Proxy, "me:secret@p.test:1", "socks5://"},
		{Proxy, "http://me:secret@p.test:70000", "socks5://"},
		{LimitUp, "-1", "500KiB"},
		{LimitDown, "0.5", "500KiB"},
		{Compress, "zstd", "on or off"},
		{CacheSize, "0", "1MiB"},
		{PeerListen, "7448", "HOST:PORT"},
		{Mailbox, "here", "path"},
		{ProbeAfter, "0", "30s"},
		{ProbeAfter, "5", "30s"},
	} {
		err := s.Set(c.key, c.text)
		if !fault.Is(err, fault.Usage) || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s %q: %v", c.key, c.text, err)
		}
	}
	if !reflect.DeepEqual(s.Get(), Default()) {
		t.Errorf("refused values took effect: %+v", s.Get())
	}
}

func TestLaterReleases(t *testing.T) {
	store := newStore(t, Texts{"later": "x"}.List())
	check.OK(t, open(t, store, nil).Set(Strict, "on"))
	if open(t, store, nil).layers.set["later"] != "x" {
		t.Error("an unknown key was dropped")
	}
	newer := format
	newer.Number++
	check.OK(t, store.Write(home.List{Name: home.Settings, Values: [][]byte{newer.Encode(nil)}}))
	if _, err := Open(store, nil); !errors.Is(err, codec.ErrNewer) {
		t.Errorf("a newer format gives %v", err)
	}
}
