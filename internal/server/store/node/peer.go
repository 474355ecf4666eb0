package node

import (
	"bytes"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/replicas"
)

// A peer is one connection from the leader's key. Its requests are handled in
// order. An answer that must wait for the disk holds up none that need not.
type peer struct {
	number  uint32
	conn    *wire.Conn
	waiting chan response

	// Guarded by the storage's lock:
	claim Claim
	heard time.Time
}

type response struct {
	kind  wire.Type
	id    uint32
	parts [][]byte
	after *batch
}

const (
	maxWaiting   = 256
	maxUnflushed = 16 << 20
)

func refusal(id uint32, err error) response {
	return response{kind: TypeRefusal, id: id, parts: [][]byte{[]byte(err.Error())}}
}

func (p *peer) send(r response) {
	if err := r.after.wait(); err != nil {
		r = refusal(r.id, err)
	}
	_ = p.conn.Write(r.kind, r.id, r.parts...) // closes the connection if it fails
}

func (n *Node) serveLeader(conn *wire.Conn) {
	p := n.addPeer(conn)
	var sender sync.WaitGroup
	defer sender.Wait()
	defer n.removePeer(p)
	sender.Go(func() {
		for r := range p.waiting {
			p.send(r)
		}
	})
	for {
		f, err := conn.Read(MaxFrame)
		if err != nil {
			return
		}
		if r, backlog := n.handle(p, f); r.after == nil || backlog > maxUnflushed {
			p.send(r)
		} else {
			p.waiting <- r
		}
	}
}

func (n *Node) addPeer(conn *wire.Conn) *peer {
	n.storage.mu.Lock()
	defer n.storage.mu.Unlock()
	n.serial++
	n.peers[n.serial] = &peer{number: n.serial, conn: conn, waiting: make(chan response, maxWaiting)}
	return n.peers[n.serial]
}

func (n *Node) removePeer(p *peer) {
	p.conn.Close()
	n.storage.mu.Lock()
	defer n.storage.mu.Unlock()
	delete(n.peers, p.number)
	close(p.waiting)
}

// handle returns the response, and how many bytes are waiting for the disk.
func (n *Node) handle(p *peer, f wire.Frame) (response, int) {
	n.storage.mu.Lock()
	defer n.storage.mu.Unlock()
	n.storage.touched, p.heard = nil, time.Now()
	var parts [][]byte
	record, err := n.record()
	switch {
	case err != nil:
	case f.Type == TypeControl:
		parts, err = n.control(p, record, f.Payload)
	case f.Type == TypeRegister:
		parts, err = n.register(p, record, f)
	default:
		err = fmt.Errorf("it is a storage node, and does not know request %d; check the address, or upgrade it", f.Type)
	}
	if err != nil {
		return refusal(f.ID, err), 0
	}
	return response{TypeAnswer, f.ID, parts, n.storage.touched}, n.storage.pending.size
}

func (n *Node) register(p *peer, record Record, f wire.Frame) ([][]byte, error) {
	request, ours := bytes.CutPrefix(f.Payload, record.Enrolment.Cluster[:])
	switch {
	case record.Stage == Blank || !ours || len(request) < len(Edition{}):
		return nil, errors.New("it is not part of this cluster")
	case Edition(request).Before(record.Enrolment.Edition()):
		return nil, errors.New("a repair has changed the cluster's nodes")
	case record.Stage == Founded:
		record.Stage = Whole
		n.saveRecord(record)
	}
	outgoing, err := n.core.Handle(replicas.Caller(p.number)<<32|replicas.Caller(f.ID), request[len(Edition{}):])
	if err != nil {
		n.log.Error("cannot serve a request", "error", err)
	}
	for _, forward := range outgoing[:len(outgoing)-1] {
		if to := n.peers[uint32(forward.To>>32)]; to != nil {
			select {
			case to.waiting <- response{TypeForward, uint32(forward.To), forward.Parts, n.storage.touched}:
			default: // its reader will write back instead
			}
		}
	}
	return outgoing[len(outgoing)-1].Parts, nil
}
