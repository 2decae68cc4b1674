package pvp

import (
	"slices"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// rig is one replica of sixteen, with one chain. It leads none of the views used
// here, and the test signs for all the others.
type rig struct {
	t       *testing.T
	epoch   *membership.Epoch
	engine  consensus.Engine
	out     consensus.Output
	now     time.Time
	records [][]byte
	// sent has its messages, and executed the views whose batches it has run.
	sent     []consensus.Message
	executed []uint64
}

const self, faults = 15, 5

type emptyPool struct{}

func (emptyPool) Waiting() int                       { return 0 }
func (emptyPool) QueueingDelay() time.Duration       { return 0 }
func (emptyPool) Take(time.Time, int) *request.Batch { return request.NoOp }
func (emptyPool) Return(*request.Batch)              {}

func newRig(t *testing.T) *rig {
	genesis := fixture.Genesis(Protocol.Name, self+1)
	genesis.Instances = 1
	r := &rig{t: t, epoch: genesis.FirstEpoch(new(sig.Checker)), now: time.UnixMilli(1e12)}
	r.restart()
	return r
}

func (r *rig) restart() {
	r.engine = NewEngine(consensus.Config{
		Epoch: r.epoch, Self: self, Key: fixture.Key("validator", fixture.Name(self)), Conditions: enginetest.Conditions(r.epoch), Pool: emptyPool{}, Out: &r.out,
	}, newAllToAll)
	for _, record := range r.records {
		fixture.Must(r.t, r.engine.Replay(record))
	}
}

func (r *rig) sign(seat int, st vote.Statement) vote.Vote {
	return r.epoch.Committee.Sign(fixture.Key("validator", fixture.Name(seat)), seat, st)
}

// propose returns a proposal with a request, on a parent that may be nil.
func (r *rig) propose(view uint64, parent *proposal) *proposal {
	p := &proposal{batch: request.NewBatch(0, []*request.Request{fixture.Request(r.t, r.epoch.Network, view, 1, nil)})}
	if parent != nil {
		p.parent = r.certify(parent)
	}
	p.Vote = r.sign(leaderOf(r.epoch.Committee, 0, view), vote.Statement{Kind: vote.Sync, View: view, Round: viewOf(p.parent), Digest: p.batch.Digest})
	return p
}

func (r *rig) certify(p *proposal) *vote.Certificate {
	return new(fixture.Certify(r.epoch, p.Statement))
}

// prepare gives the replica proposals with their certificates.
func (r *rig) prepare(proposals ...*proposal) {
	for _, p := range proposals {
		r.deliver(p, fetched{p, r.certify(p)})
	}
}

// syncs delivers the same from so many validators.
func (r *rig) syncs(count int, st vote.Statement) {
	st.Kind = vote.Sync
	for seat := range count {
		r.deliver(sync{Vote: r.sign(seat, st)})
	}
}

func (r *rig) deliver(messages ...consensus.Message) {
	for _, m := range messages {
		decoded, err := Protocol.Decode(r.epoch, codec.Encode(m))
		fixture.Must(r.t, err)
		r.engine.Receive(r.now, 0, decoded)
		r.after(0)
	}
}

func (r *rig) after(d time.Duration) {
	r.now = r.now.Add(d)
	for again := true; again; {
		r.engine.Step(r.now)
		out := r.out
		r.out, r.records, again = consensus.Output{}, append(r.records, out.Records...), false
		for _, d := range out.Decisions {
			if d, ok := d.(consensus.Speculate); ok {
				r.executed = append(r.executed, d.Round)
				r.engine.Executed(consensus.Executed{Round: d.Round, Hash: d.Batch.Digest})
			}
		}
		for _, s := range out.Sends {
			if s.To != consensus.Self {
				r.sent = append(r.sent, s.Message)
			} else {
				again = true
				r.engine.Receive(r.now, self, s.Message)
			}
		}
	}
}

func (r *rig) accepted(p *proposal) bool {
	return slices.ContainsFunc(r.sent, func(m consensus.Message) bool {
		s, ok := m.(sync)
		return ok && s.Statement == p.Statement
	})
}

func (r *rig) requireExecuted(views ...uint64) {
	r.t.Helper()
	if !slices.Equal(r.executed, views) {
		r.t.Fatalf("it has executed views %v, want %v", r.executed, views)
	}
}

// Without the rule of consecutive views, R1 would commit P1 and R0 would commit P2.
func TestExample36(t *testing.T) {
	r0, r1 := newRig(t), newRig(t)
	p1, p2 := r0.propose(1, nil), r0.propose(2, nil)
	p3, p4 := r0.propose(3, p2), r0.propose(4, p1)
	p5, p6 := r0.propose(5, p4), r0.propose(6, p3)
	r1.prepare(p1, p2, p4, p5)
	r0.prepare(p1, p2, p3, p4, p6)
	r0.requireExecuted()
	r1.requireExecuted()

	p7 := r0.propose(7, p6)
	for _, r := range []*rig{r0, r1} {
		r.prepare(p3, p6, p7, r0.propose(8, p7))
		r.requireExecuted(2, 3, 6)
	}
}

// A view that timed out here may have been certified elsewhere.
func TestATimedOutViewIsNotEmptyUntilACommitOmitsIt(t *testing.T) {
	r := newRig(t)
	r.deliver(wake{1})
	r.after(time.Second)
	r.syncs(2*faults, vote.Statement{View: 1})
	if r.engine.Status().View != 2 || slices.ContainsFunc(r.sent, func(m consensus.Message) bool { return m.String()[:5] == "check" }) {
		t.Fatalf("it is in view %d, and has sent %v", r.engine.Status().View, r.sent)
	}
	p1 := r.propose(1, nil)
	p2 := r.propose(2, p1)
	r.prepare(p1, p2, r.propose(3, p2))
	r.requireExecuted(1)
}

// locked returns a replica in view 3 that is locked on view 1, and a proposal for
// view 3 that forks off below that.
func locked(t *testing.T) (*rig, *proposal) {
	r := newRig(t)
	p1 := r.propose(1, nil)
	r.prepare(p1, r.propose(2, p1))
	return r, r.propose(3, nil)
}

func TestSyncsAreNotEchoedUnchecked(t *testing.T) {
	r, fork := locked(t)
	r.syncs(faults+1, fork.Statement)
	r.after(300 * time.Millisecond)
	if !slices.ContainsFunc(r.sent, func(m consensus.Message) bool { return m.String() == "ask i0 v3" }) {
		t.Errorf("it has not asked for the proposal: %v", r.sent)
	}
	r.deliver(fetched{proposal: fork})
	if r.accepted(fork) {
		t.Error("it has accepted a fork below its lock")
	}
}

func TestAProposalIsAcceptedOnceItIsFetched(t *testing.T) {
	r := newRig(t)
	p := r.propose(1, nil)
	r.syncs(faults+1, p.Statement)
	if r.accepted(p) {
		t.Error("it has accepted a proposal that it has not seen")
	}
	r.deliver(fetched{proposal: p})
	if !r.accepted(p) {
		t.Error("it has not accepted the proposal")
	}
}

// The replica has never seen P1 or P2, only P3 and the certificate in it.
func TestVotingLocksAndOutlastsARestart(t *testing.T) {
	r := newRig(t)
	p2 := r.propose(2, r.propose(1, nil))
	p3 := r.propose(3, p2)
	r.deliver(p3)
	if !r.accepted(p3) {
		t.Fatal("it has not accepted the proposal")
	}
	for _, records := range [][][]byte{r.records, r.engine.Snapshot()} {
		r.records = records
		r.restart()
		second, fork := r.propose(3, r.propose(1, nil)), r.propose(4, nil)
		r.deliver(second)
		r.syncs(faults+1, fork.Statement)
		r.deliver(fork)
		if r.accepted(second) || r.accepted(fork) {
			t.Errorf("after a restart it has sent %v", r.sent)
		}
	}
}

func TestJumpOnFPlusOneAndVoteThere(t *testing.T) {
	r := newRig(t)
	p := r.propose(12, nil)
	r.syncs(faults, p.Statement)
	if r.engine.Status().View != 1 {
		t.Fatalf("f syncs took it to view %d", r.engine.Status().View)
	}
	r.syncs(faults+1, p.Statement)
	r.deliver(p)
	if r.engine.Status().View != 12 || !r.accepted(p) {
		t.Errorf("it is in view %d, and has sent %v", r.engine.Status().View, r.sent)
	}
}

func TestTheTimerShrinksOnlyOnACommit(t *testing.T) {
	r := newRig(t)
	r.deliver(wake{9})
	for view := range uint64(4) {
		r.deliver(sync{Vote: r.sign(int(view), vote.Statement{Kind: vote.Sync, View: view + 1})})
		r.after(2 * time.Second)
		r.syncs(2*faults, vote.Statement{View: view + 1})
	}
	grown := r.engine.Status().Timeout
	p5 := r.propose(5, nil)
	p6 := r.propose(6, p5)
	r.prepare(p5, p6)
	if grown != 3*time.Second || r.engine.Status().Timeout != grown {
		t.Errorf("twice the timer was %v, and is %v after two fast views", grown, r.engine.Status().Timeout)
	}
	r.prepare(r.propose(7, p6))
	if r.engine.Status().Timeout != grown/2 {
		t.Errorf("it is %v after a commit", r.engine.Status().Timeout)
	}
}
