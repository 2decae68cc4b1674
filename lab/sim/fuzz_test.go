package sim

import (
	"bytes"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica"
	"github.com/quorate-net/quorate/node/votelog"
)

// These fuzz targets live here because the simulator makes their seeds: real
// frames and records of every kind, for every protocol.

func sizesFor(protocol consensus.Protocol) []int {
	if protocol.Name == membership.Regional {
		return []int{4, 4}
	}
	return []int{4}
}

// runFaults plays a fault run, and passes on each frame that is sent.
func runFaults(protocol consensus.Protocol, seed uint64, sent func(*frame)) *world {
	w := newWorld(protocol, seed, sizesFor(protocol)...)
	w.chooseFaults(false)
	w.net.tap = func(_, _ *process, f *frame) { sent(f) }
	for _, p := range w.procs {
		p.boot()
	}
	w.runFor(5 * time.Second)
	return w
}

func fresh(index uint8) *world {
	protocol := protocols.All[int(index)%len(protocols.All)]
	w := newWorld(protocol, 1, sizesFor(protocol)...)
	w.addClient("client")
	return w
}

func FuzzPeerFrame(f *testing.F) {
	for i, protocol := range protocols.All {
		seen := map[string]int{}
		for seed := range uint64(20) {
			runFaults(protocol, seed, func(sent *frame) {
				seen[sent.kind]++
				if seen[sent.kind] <= 3 {
					f.Add(uint8(i), sent.data)
				}
			})
		}
	}
	f.Fuzz(func(t *testing.T, protocol uint8, data []byte) {
		w := fresh(protocol)
		m, err := w.decoders[0].Decode(data)
		if err != nil {
			return
		}
		if again := codec.Encode(m); !bytes.Equal(again, data) {
			t.Fatalf("%s has a second encoding", m)
		}
		for _, p := range w.procs[1:] {
			p.boot()
			p.receive(w.procs[0], w.net.decode(w.decoders[0], data))
		}
		w.runFor(2 * time.Second)
		fixture.Must(t, w.failure)
	})
}

func logOwner(w *world, p *process) sig.Hash {
	return replica.LogOwner(w.first.Network, p.member.PeerID)
}

func FuzzVoteRecord(f *testing.F) {
	for i, protocol := range protocols.All {
		seen := map[string]int{}
		for seed := range uint64(20) {
			w := runFaults(protocol, seed, func(*frame) {})
			_, err := votelog.Open(w.procs[1].votes.MemDir, logOwner(w, w.procs[1]), func(record []byte) error {
				if kind := string(record[:3]); seen[kind] < 3 {
					seen[kind]++
					f.Add(uint8(i), record)
				}
				return nil
			})
			fixture.Must(f, err)
		}
	}
	f.Fuzz(func(t *testing.T, protocol uint8, record []byte) {
		w := fresh(protocol)
		p := w.procs[1]
		p.boot()
		p.crash(false)
		log, err := votelog.Open(p.votes.MemDir, logOwner(w, p), func([]byte) error { return nil })
		fixture.Must(t, err)
		log.Append(record)
		fixture.Must(t, log.Sync())
		// The replica may refuse the record or act on it, but must not panic.
		p.boot()
		w.runFor(time.Second)
		if p.replica == nil && w.failure == nil {
			t.Error("the replica stopped without saying why")
		}
	})
}
