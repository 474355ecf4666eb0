package wire

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// pair returns the two ends of a connection that has no buffer.
func pair(t *testing.T) (near, far *Conn) {
	t.Helper()
	credentials := check.Must(NewCredentials(crypto.NewIdentity(crypto.NewSecret())))(t)
	a, b := net.Pipe()
	anyone, accepted := func(crypto.PublicKey) error { return nil }, make(chan *Conn)
	go func() {
		conn, _ := credentials.Accept(t.Context(), b, anyone)
		accepted <- conn
	}()
	near = check.Must(credentials.handshake(t.Context(), a, tls.Client, anyone))(t)
	far = <-accepted
	t.Cleanup(func() {
		near.Close()
		far.Close()
	})
	return near, far
}

// against returns a client of a server that treats each request as it likes.
func against(t *testing.T, serve func(*Conn, Frame)) *Client {
	t.Helper()
	near, far := pair(t)
	go func() {
		for {
			f, err := far.Read(MaxPayload)
			if err != nil {
				return
			}
			serve(far, f)
		}
	}()
	return &Client{Caller: NewCaller(near, func(f Frame) { t.Errorf("%d bytes were pushed", len(f.Payload)) })}
}

func answering(t *testing.T, result []byte) *Client {
	t.Helper()
	return against(t, func(c *Conn, f Frame) { _ = c.Respond(f.ID, result, nil) })
}

func header(size uint32, t Type) []byte {
	return append(binary.BigEndian.AppendUint32(nil, size), byte(t), 0, 0, 0, 1)
}

func takePings(c *Conn) { _, _ = c.Read(0) }

// every repeats a step until it fails or the connection ends.
func every(c *Conn, pause time.Duration, step func() error) {
	for step() == nil {
		select {
		case <-c.Closed():
			return
		case <-time.After(pause):
		}
	}
}

// The clock in these tests is synctest's.
func TestSlowPeersAreDropped(t *testing.T) {
	for name, test := range map[string]struct {
		peer func(far *Conn)
		use  func(near *Conn) error
		took time.Duration
	}{
		"silent": {
			func(far *Conn) { far.closing.Do(func() { close(far.closed) }) }, // no more pings
			func(near *Conn) error { _, err := near.Read(MaxPayload); return err },
			maxSilence,
		},
		"trickles a frame": {
			func(far *Conn) {
				go takePings(far)
				_, _ = far.tls.Write(header(1<<20, TypePut))
				every(far, time.Second, func() error { _, err := far.tls.Write([]byte{0}); return err })
			},
			func(near *Conn) error { _, err := near.Read(MaxPayload); return err },
			allowance(1 << 20),
		},
		"reads a byte at a time": {
			func(far *Conn) {
				every(far, time.Second, func() error { _, err := far.socket.Conn.Read([]byte{0}); return err })
			},
			func(near *Conn) error {
				go takePings(near)
				return near.Write(TypePut, 1, make([]byte, 1<<20))
			},
			allowance(socketBuffer),
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				near, far := pair(t)
				go test.peer(far)
				started := time.Now()
				check.Is(t, test.use(near), os.ErrDeadlineExceeded)
				check.Equal(t, time.Since(started), test.took)
			})
		})
	}
}

func TestIdleConnectionLasts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := answering(t, nil)
		time.Sleep(10 * time.Minute)
		check.Must(c.Call(t.Context(), TypeUsage))(t)
	})
}

func TestCallsEndWithoutAnAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		started := time.Now()
		_, err := against(t, func(*Conn, Frame) {}).Call(t.Context(), TypeUsage)
		check.Equal(t, []any{fault.KindOf(err), time.Since(started)}, []any{fault.Offline, callTimeout})

		near, _ := pair(t) // which pings, and never reads
		deaf := NewCaller(near, nil)
		for range maxSenders + 2 {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			started = time.Now()
			_, err = deaf.Call(ctx, TypePut, make([]byte, 1<<20))
			cancel()
			check.Equal(t, []any{fault.KindOf(err), time.Since(started)}, []any{fault.Offline, time.Second})
		}
	})
}

func TestFramesOverTheLimit(t *testing.T) {
	for _, h := range [][]byte{header(MaxPayload+1, typeResult), header(1<<32-1, typeResult), header(1, typePing)} {
		_, err := against(t, func(c *Conn, _ Frame) { _, _ = c.tls.Write(h) }).Call(t.Context(), TypeUsage)
		check.Fails(t, err, "was lost")
	}
	c := against(t, func(c *Conn, f Frame) {
		_ = c.Write(TypeCommitted, 0, make([]byte, MaxBrought+1))
		_ = c.Respond(f.ID+1, []byte("unasked"), nil)
		_ = c.Respond(f.ID, []byte("first"), nil)
		_ = c.Respond(f.ID, []byte("second"), nil)
	})
	_, err := c.Call(t.Context(), TypePut, make([]byte, MaxPayload), []byte{0})
	check.Fails(t, err, "over the limit")
	check.Equal(t, string(check.Must(c.Call(t.Context(), TypeUsage))(t)), "first")
}

func TestErrorsAreNotTakenOnTrust(t *testing.T) {
	for _, kind := range []fault.Kind{fault.Failed, fault.Stale, fault.Usage, 200} {
		_, err := against(t, func(c *Conn, f Frame) {
			_ = c.Respond(f.ID, nil, fault.New(kind, "\x1b[2J\n%s", strings.Repeat("x", 5000)))
		}).Call(t.Context(), TypeUsage)
		check.Equal(t, fault.KindOf(err), fault.Other)
		check.Equal(t, err.Error(), "?[2J?"+strings.Repeat("x", 494))
	}
}

func TestAnswersOutOfRange(t *testing.T) {
	ctx, accept := t.Context(), func([]blocks.Listing) error { return nil }
	_, err := answering(t, make([]byte, blocks.MaxSize+1)).Get(ctx, blocks.Name{})
	check.Is(t, err, blocks.ErrCorrupt)
	for _, u := range []Usage{{Used: -1}, {Quota: -1}, {Used: MaxQuota + 1}} {
		_, err = answering(t, codec.Marshal(u)).Usage(ctx)
		check.Is(t, err, codec.ErrMalformed)
	}
	_, err = answering(t, codec.Marshal(true)).Compact(ctx)
	check.Fails(t, err, "puts off")
	for _, l := range []blocks.Listing{{Name: blocks.Name{1}}, {Name: blocks.Name{1}, Size: blocks.MaxSize + 1}} { // the same page for ever
		check.Is(t, answering(t, EncodeListings([]blocks.Listing{l})).List(ctx, accept), codec.ErrMalformed)
	}
	endless := against(t, func(c *Conn, f Frame) {
		var next blocks.Listing
		binary.BigEndian.PutUint32(next.Name[:], f.ID)
		_ = c.Respond(f.ID, EncodeListings([]blocks.Listing{next}), nil)
	})
	check.Fails(t, endless.List(ctx, accept), "does not end")
}

func TestRefusalArrives(t *testing.T) {
	near, far := pair(t)
	go func() {
		_, err := far.Read(10)
		large, _ := errors.AsType[TooLarge](err)
		far.Refuse(large.ID, err)
	}()
	_, err := NewCaller(near, nil).Call(t.Context(), TypePut, make([]byte, 1<<20))
	check.Fails(t, err, "1048576 bytes is over the limit of 10")
}

func TestAStalledBlockHoldsUpNoOtherInItsBatch(t *testing.T) {
	t.Parallel()
	c := against(t, func(c *Conn, f Frame) {
		switch f.Payload[0] {
		case 1:
			_ = c.Respond(f.ID, nil, fault.New(fault.Damaged, "missing"))
		case 2:
			_ = c.Respond(f.ID, []byte("third"), nil)
		}
	})
	var got []string
	c.GetAll(t.Context(), []blocks.Name{{0}, {1}, {2}}, func(n int, data []byte, err error) {
		check.Equal(t, fault.Is(err, fault.Damaged), n == 1)
		check.Equal(t, fault.Is(err, fault.Offline), n == 0)
		if got = append(got, fmt.Sprint(n, string(data))); n == 2 {
			c.Close()
		}
	})
	check.Equal(t, got, []string{"1", "2third", "0"})
}

func TestTheLargestPushThatAServerSendsArrives(t *testing.T) {
	t.Parallel()
	near, far := pair(t)
	pushed := make(chan int, 2)
	NewCaller(near, func(f Frame) { pushed <- len(f.Payload) })
	check.OK(t, far.Write(TypeBrought, 0, make([]byte, MaxBrought)))
	check.OK(t, far.Write(TypeWritten, 0, []byte{0}))
	check.Equal(t, <-pushed, MaxBrought)
}

func TestASlowLinkBringsAWholeBatch(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		asked := 0
		c := against(t, func(c *Conn, f Frame) {
			asked++
			time.AfterFunc(time.Duration(asked)*fetchTimeout/2, func() { _ = c.Respond(f.ID, []byte("block"), nil) })
		})
		arrived := 0
		c.GetAll(t.Context(), make([]blocks.Name, 5), func(_ int, _ []byte, err error) {
			check.OK(t, err)
			arrived++
		})
		check.Equal(t, arrived, 5)
	})
}

func TestABlockIsAwaitedForAsLongAsAnswersFlow(t *testing.T) {
	t.Parallel()
	for size, want := range map[int]time.Duration{0: fetchTimeout, 100: 35 * time.Second, 16 << 10: 2*time.Minute + fetchTimeout} {
		synctest.Test(t, func(t *testing.T) {
			c := against(t, func(c *Conn, f Frame) {
				for n := 1; size > 0 && n <= 120; n++ { // answers to others, for two minutes
					time.AfterFunc(time.Duration(n)*time.Second, func() { _ = c.Respond(f.ID+1, make([]byte, size), nil) })
				}
			})
			began := time.Now()
			c.GetAll(t.Context(), make([]blocks.Name, 1), func(_ int, _ []byte, err error) { check.Fails(t, err, "in time") })
			check.Equal(t, time.Since(began) >= want-5*time.Second && time.Since(began) <= want, true)
		})
	}
}
