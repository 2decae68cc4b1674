package core

import (
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// The variants as the protocols set them.
var (
	poe  = Rules{SecondVote: vote.CheckCommit, Floors: []vote.Kind{vote.CheckCommit}, PrimaryOf: (*vote.Committee).Primary}
	pbft = Rules{SecondVote: vote.Commit, Floors: []vote.Kind{vote.Checkpoint}, PrimaryOf: (*vote.Committee).Primary}
)

// peers make the core's messages. Seat v leads view v.
type peers struct{ enginetest.Peers }

func newPeers(t *testing.T, protocol string) peers { return peers{enginetest.New(t, protocol, 4)} }

func prepareOf(view, round uint64, batch *request.Batch) vote.Statement {
	return vote.Statement{Kind: vote.Prepare, View: view, Round: round, Digest: batch.Digest}
}

func checkCommitOf(round uint64) vote.Statement {
	return vote.Statement{Kind: vote.CheckCommit, Round: round}
}

func (p peers) proposal(view, round uint64, batch *request.Batch) proposal {
	return proposal{p.Sign(int(view), prepareOf(view, round, batch)), batch}
}

func (p peers) viewState(seat int, view uint64, commit *vote.Certificate, certs ...*vote.Certificate) *viewState {
	m := &viewState{commit: commit, certs: certs}
	m.Vote = p.Sign(seat, m.summary().statement(vote.Statement{View: view}))
	return m
}

// newView follows from three equal view states. Its primary signs it after the changes.
func (p peers) newView(view uint64, commit *vote.Certificate, certs []*vote.Certificate, changes ...func(*newView)) *newView {
	var states []*viewState
	for seat := range 3 {
		states = append(states, p.viewState(seat, view, commit, certs...))
	}
	m := poe.assemble(states, 0, 1)
	for _, change := range changes {
		change(m)
	}
	m.Vote = p.Sign(int(view%4), vote.Statement{Kind: vote.NewView, View: view, Digest: m.hash()})
	return m
}

func TestDecodingVotesAndCertificates(t *testing.T) {
	p := newPeers(t, "poe")
	prepare := prepareOf(0, 1, p.Batch(1))
	p.RequireDecoding(poe.Decode, enginetest.Cases{
		"a prepare":              voteMessage{p.Sign(1, prepare)},
		"a check-commit":         voteMessage{p.Sign(1, checkCommitOf(1))},
		"a failure":              voteMessage{p.Sign(1, vote.Statement{Kind: vote.Failure})},
		"a prepared certificate": certMessage{p.Certify(prepare)},
	}, enginetest.Cases{
		"an unknown kind of message": enginetest.Raw{0xff},
		"a byte too many":            enginetest.Padded(voteMessage{p.Sign(1, prepare)}),
		"a forged vote":              voteMessage{p.Forge(1, prepare)},
		"another protocol's vote":    voteMessage{p.Sign(1, vote.Statement{Kind: vote.Commit})},
		"a failure with a round":     voteMessage{p.Sign(1, vote.Statement{Kind: vote.Failure, Round: 1})},
		"a forged certificate":       certMessage{p.ForgeCertificate(prepare)},
		"a certificate of two":       certMessage{p.SignedBy(prepare, 0, 1)},
		"a certificate of failures":  certMessage{p.Certify(vote.Statement{Kind: vote.Failure})},
	})
}

func TestDecodingBatches(t *testing.T) {
	p := newPeers(t, "poe")
	batch := p.Batch(1)
	prepare := prepareOf(0, 1, batch)
	p.RequireDecoding(poe.Decode, enginetest.Cases{
		"a proposal":      p.proposal(0, 1, batch),
		"a fetched batch": fetched{0, 1, batch},
	}, enginetest.Cases{
		"a proposal by a backup":         proposal{p.Sign(1, prepare), batch},
		"a proposal with another batch":  proposal{p.Sign(0, prepare), p.Batch(2)},
		"a forged proposal":              proposal{p.Forge(0, prepare), batch},
		"a check-commit as a proposal":   proposal{p.Sign(0, vote.Statement{Kind: vote.CheckCommit, Round: 1, Digest: batch.Digest}), batch},
		"a proposal of a forged request": p.proposal(0, 1, p.ForgedBatch()),
		"a fetched forged request":       fetched{0, 1, p.ForgedBatch()},
	})
}

func TestDecodingViewStates(t *testing.T) {
	// RCC's epoch has other instances, whose certificates are genuine.
	p := newPeers(t, "rcc")
	batch := p.Batch(1)
	commit := p.Certify(checkCommitOf(1))
	held := func(view, round uint64) *vote.Certificate { return p.Certify(prepareOf(view, round, batch)) }
	forged := p.viewState(2, 1, commit)
	forged.Vote = p.Forge(2, forged.Statement)
	relabelled := p.viewState(2, 1, commit)
	relabelled.Round++
	p.RequireDecoding(poe.Decode, enginetest.Cases{
		"an empty state": p.viewState(2, 1, nil),
		"a whole window": p.viewState(2, 1, commit, held(0, 2), held(0, 1+Window)),
	}, enginetest.Cases{
		"a forged vote":                     forged,
		"a vote that says something else":   relabelled,
		"a forged commit":                   p.viewState(2, 1, p.ForgeCertificate(checkCommitOf(1))),
		"prepares as the commit":            p.viewState(2, 1, held(0, 1)),
		"a forged certificate":              p.viewState(2, 1, commit, p.ForgeCertificate(prepareOf(0, 2, batch))),
		"a certificate of another instance": p.viewState(2, 1, commit, p.Certify(vote.Statement{Kind: vote.Prepare, Instance: 1, Round: 2})),
		"a certificate of the new view":     p.viewState(2, 1, commit, held(1, 2)),
		"a committed round":                 p.viewState(2, 1, commit, held(0, 1)),
		"a round twice":                     p.viewState(2, 1, commit, held(0, 2), held(0, 2)),
		"a round past the window":           p.viewState(2, 1, commit, held(0, 2+Window)),
	})
}

func TestDecodingNewViews(t *testing.T) {
	p := newPeers(t, "poe")
	commit := p.Certify(checkCommitOf(1))
	prepare := prepareOf(0, 2, p.Batch(1))
	plan := []*vote.Certificate{p.Certify(prepare)}
	changed := func(change func(*newView)) *newView { return p.newView(1, commit, plan, change) }
	good := p.newView(1, commit, plan)
	withVote := func(v vote.Vote) *newView {
		m := *good
		m.Vote = v
		return &m
	}
	// After a hole, a certificate is reported and is not in the plan.
	afterHole := func(st vote.Statement) *newView { return p.newView(1, commit, []*vote.Certificate{p.Certify(st)}) }
	p.RequireDecoding(poe.Decode, enginetest.Cases{
		"a new-view":            good,
		"prepares after a hole": afterHole(prepareOf(0, 3, p.Batch(1))),
	}, enginetest.Cases{
		"a vote for other view states": withVote(p.newView(1, nil, nil).Vote),
		"a backup's vote":              withVote(p.Sign(2, good.Statement)),
		"a forged vote":                withVote(p.Forge(1, good.Statement)),
		"two view states":              changed(func(m *newView) { m.reports = m.reports[:2] }),
		"a view state twice":           changed(func(m *newView) { m.reports[2] = m.reports[1] }),
		"a forged view state":          changed(func(m *newView) { m.reports[2].share.Sig[0]++ }),
		"no commit":                    changed(func(m *newView) { m.commit = nil }),
		"a forged commit":              changed(func(m *newView) { m.commit = p.ForgeCertificate(commit.Statement) }),
		"no plan":                      changed(func(m *newView) { m.plan = nil }),
		"another batch in the plan":    changed(func(m *newView) { m.plan[0] = p.Certify(prepareOf(0, 2, p.Batch(2))) }),
		"a forged plan":                changed(func(m *newView) { m.plan[0] = p.ForgeCertificate(prepare) }),
		"check-commits after a hole":   afterHole(checkCommitOf(3)),
	})
}

func TestReplayingRecords(t *testing.T) {
	r := newRig(t, "poe", poe, backup)
	batch := r.Batch(1)
	cert := r.Certify(prepareOf(0, 1, batch))
	held := enginetest.Raw(roundRecord(recordHeld, cert, batch, false))
	replay := func(record []byte) error { return New(r.core.Config, poe, 0, 0, nil).Replay(record) }
	r.RequireReading(replay, enginetest.Cases{"a held round": held}, enginetest.Cases{
		"an unknown kind":  enginetest.Raw{0xff},
		"a byte too many":  enginetest.Padded(held),
		"no batch":         enginetest.Raw(roundRecord(recordHeld, cert, batch, true)),
		"some other batch": enginetest.Raw(roundRecord(recordHeld, cert, r.Batch(2), false)),
	})
}
