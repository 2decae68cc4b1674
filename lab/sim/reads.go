package sim

import (
	"bytes"
	"context"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica"
)

// The reads that a campaign must have finished.
const (
	markClientRead consensus.Mark = "client-read"
	markOwnRead    consensus.Mark = "node-read"
)

// readChance is that of a read just after a write has finished, when a stale one is most likely.
const readChance = 0.25

// hotKeysRead is the transaction of every read. Nearly each block changes its result.
var hotKeysRead, _ = kv.Encode(kv.Txn{Then: []kv.Op{kv.Get("a"), kv.Get("b"), kv.Get("c")}})

// waitingRead goes on when a replica ends its barrier.
type waitingRead struct {
	barrier *replica.Barrier
	then    func(err error)
}

// maybeRead is called whenever a write has finished.
func (w *world) maybeRead() {
	if !w.reading || !w.chance(readChance) {
		return
	}
	w.after(0, func() {
		if p := pick(w, w.procs...); w.chance(0.5) {
			p.readForOwnCaller()
		} else {
			pick(w, w.clients...).read(p.member.Region)
		}
	})
}

func (p *process) awaitBarrier(barrier *replica.Barrier, then func(err error)) {
	p.reads = append(p.reads, waitingRead{barrier, then})
	p.wakeSoon()
}

// endReads runs after each step.
func (p *process) endReads() {
	waiting := p.reads
	p.reads = nil
	for _, read := range waiting {
		if ended, err := read.barrier.Outcome(); ended {
			read.then(err)
		} else {
			p.reads = append(p.reads, read)
		}
	}
}

// readHotKeys reads the committed state.
func (p *process) readHotKeys() rpc.ReadAnswer {
	at, results, err := p.replica.ReadOnly().Run(context.Background(), fixture.Key("account", fixture.Client).Public(), [][]byte{hotKeysRead})
	p.w.must(err)
	return rpc.ReadAnswer{Epoch: at.NextEpoch.Number, Height: at.Height, Results: results}
}

// readForOwnCaller reads as the HTTP API does.
func (p *process) readForOwnCaller() {
	if p.replica == nil || !p.honest() {
		return
	}
	w, finished := p.w, p.w.check.finishedHeight()
	w.trace.printf("%s reads for its caller", p.name)
	p.awaitBarrier(p.replica.BeginOwnRead(), func(err error) {
		if err == nil {
			w.marks[markOwnRead]++
			w.check.onReadHeight(p.name, p.status().Committed.Height, finished)
		}
	})
}

// clientRead is one round of asking the validators of a region.
type clientRead struct {
	*client
	tally *rpc.ReadTally
	// finished is the last block whose writes had finished when the read began.
	finished uint64
	// liars have not answered yet. They wait for an honest answer that they can back.
	liars []*process
}

func (c *client) read(region string) {
	w := c.w
	w.trace.printf("%s reads", c.name)
	read := &clientRead{client: c, tally: rpc.NewReadTally(c.lineage.Latest(), region, 1), finished: w.check.finishedHeight()}
	read.liars = without(w.procs, w.honest())
	for _, p := range w.honest() {
		c.reach(p, 0, func() { read.arriveAt(p) })
	}
}

func (r *clientRead) arriveAt(p *process) {
	if p.replica == nil {
		return
	}
	p.awaitBarrier(p.replica.BeginRead(p.clock(), r.id.Account, 1), func(err error) {
		if err != nil {
			return
		}
		answer, told := p.readHotKeys(), p.lineage
		r.reach(p, 0, func() {
			r.w.extend(r.lineage, told)
			r.onReadAnswer(p, answer)
			r.lieLike(answer)
		})
	})
}

// lieLike has the liars back a stale answer, which is their best chance, or else invent one.
func (r *clientRead) lieLike(honest rpc.ReadAnswer) {
	w := r.w
	if honest.Height >= r.finished {
		if w.chance(0.7) {
			return
		}
		honest.Height = pick(w, 0, honest.Height, inventedHeight)
		honest.Results = []ledger.Result{pick(w, honest.Results[0], ledger.Result{Data: []byte("invented")})}
	}
	for _, liar := range r.liars {
		r.onReadAnswer(liar, honest)
	}
	r.liars = nil
}

func (r *clientRead) onReadAnswer(from *process, answer rpc.ReadAnswer) {
	check := &r.w.check
	r.tally.Add(from.member.PeerID, &answer)
	if height, known := r.tally.Height(0); known {
		check.onReadHeight(r.name, height, r.finished)
	}
	if result, _, agreed := r.tally.Result(0); agreed {
		r.w.marks[markClientRead]++
		check.onReadResult(r.name, result, r.finished)
	}
}

// finishedHeight is the last block whose results some caller may have had.
func (c *checker) finishedHeight() uint64 { return max(c.acceptedHeight, uint64(len(c.chain))) }

func (c *checker) onReadHeight(reader string, height, finished uint64) {
	if height < finished {
		c.w.failf("stale read: %s reads at block %d, although block %d had finished before", reader, height, finished)
	}
	if height > uint64(len(c.chain)) {
		c.w.failf("invented read: %s reads at block %d, which is not committed", reader, height)
	}
}

func (c *checker) onReadResult(reader string, result ledger.Result, finished uint64) {
	for height := finished; height <= uint64(len(c.chain)); height++ {
		if held := c.hotKeysAt[height]; held.Code == result.Code && bytes.Equal(held.Data, result.Data) {
			return
		}
	}
	c.w.failf("stale read: %s reads what the ledger has not held since block %d, which had finished before", reader, finished)
}

// checkReadsNeedNoWait requires that an idle network has no round left which would hold up a read.
func (w *world) checkReadsNeedNoWait() {
	for _, p := range w.members() {
		if ended, _ := p.replica.BeginRead(p.clock(), sig.PublicKey{}, 0).Outcome(); !ended {
			w.failf("no progress: a read would wait at %s, although the network is idle", p.name)
		}
	}
}
