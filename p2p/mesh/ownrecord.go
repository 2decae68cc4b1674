package mesh

import (
	"bytes"
	"slices"
	"sync"
	"time"

	"github.com/multiformats/go-multiaddr"

	"github.com/quorate-net/quorate/p2p"
)

const (
	addressPoll = time.Second
	// twinMemory is how long it counts that another process has signed a record with this node's key.
	twinMemory = 15 * time.Second
)

// twinWatch notices that one home runs twice. Each of the two processes answers the other's record with
// a newer one. A single such record proves nothing, as it may be of an earlier run whose clock was ahead.
type twinWatch struct {
	mu               sync.Mutex
	last, beforeLast time.Time
	addrs            []multiaddr.Multiaddr
}

func (w *twinWatch) saw(foreign p2p.Record) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.beforeLast, w.last, w.addrs = w.last, time.Now(), foreign.Addrs
}

// Twin reports whether another process is running with this node's keys, and at which addresses.
func (n *Network) Twin() (addrs []multiaddr.Multiaddr, running bool) {
	n.twin.mu.Lock()
	defer n.twin.mu.Unlock()
	return n.twin.addrs, time.Since(n.twin.beforeLast) < twinMemory
}

func (n *Network) followOwnAddresses() {
	for n.pause(addressPoll) {
		before := n.own.Load()
		if held := n.book.get(n.host.ID()); held.Signed != nil && !bytes.Equal(held.Signed, before.Signed) {
			n.twin.saw(held)
		}
		// A machine that has no address for the moment keeps its record.
		_ = n.renewRecord()
		if !sameAddrs(before.Addrs, n.own.Load().Addrs) {
			n.cfg.Log.Info("this machine's addresses have changed", "addrs", n.Addrs())
		}
	}
}

// pause reports whether the network is still open after a delay.
func (n *Network) pause(delay time.Duration) bool {
	select {
	case <-n.ctx.Done():
		return false
	case <-time.After(delay):
		return true
	}
}

func sameAddrs(a, b []multiaddr.Multiaddr) bool {
	return slices.EqualFunc(a, b, multiaddr.Multiaddr.Equal)
}

// renewRecord signs this node's addresses, unless the newest record is its own and has them.
func (n *Network) renewRecord() (err error) {
	addrs := n.cfg.Announce
	if len(addrs) == 0 {
		addrs, err = p2p.Reachable(n.host.Network().ListenAddresses())
	}
	if err != nil {
		return err
	}
	addrs = addrs[:min(len(addrs), p2p.MaxAddrs)]
	own, newest := n.own.Load(), n.book.get(n.host.ID())
	if own.Signed != nil && bytes.Equal(own.Signed, newest.Signed) && sameAddrs(addrs, own.Addrs) {
		return nil
	}
	renewed, err := p2p.SignRecord(n.cfg.Key, addrs, max(own.Seq, newest.Seq))
	if err != nil {
		return err
	}
	n.own.Store(&renewed)
	n.learn(renewed.Signed)
	return nil
}
