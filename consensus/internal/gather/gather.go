// Package gather makes aggregated certificates out of partials, off the engine's
// loop. It checks the aggregate first, and single shares only if that fails.
package gather

import (
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/vote"
)

// Gatherer is one replica's aggregator.
type Gatherer struct {
	Committee *vote.Committee
	Out       *consensus.Output
	// bad has those who have sent a bad share. They are not heard again in the
	// epoch, so each can cost the single checks only once.
	bad consensus.Seats
	// blaming says that a job may be checking single shares. One does at a time, or
	// a liar would cost those checks in every open round.
	blaming bool
}

// Shares holds the partials for one place, at most one for each validator.
type Shares struct {
	tally vote.Tally
	// combining says that a job has them, and failed that their last aggregate did not verify.
	combining, failed bool
	// unreached is a threshold that the shares are known not to reach as they are, or zero.
	unreached int
}

// Since returns the number of partials in the view or a later one.
func (s *Shares) Since(view uint64) int { return s.tally.Since(view) }

// Claims returns what the partials say. Nothing has verified them.
func (s *Shares) Claims() []vote.Vote { return s.tally.Votes() }

// Add takes a partial only from its signer. Otherwise a liar could send a bad one in an honest
// validator's name, and have that validator ignored for the rest of the epoch.
func (g *Gatherer) Add(s *Shares, from int, p vote.Partial) {
	v := p.Claim()
	if v.Signer != from || !g.Committee.MaySign(from, v.Statement) || g.bad.Has(from) {
		return
	}
	kept, _ := s.tally.Add(v)
	if kept {
		s.unreached = 0
	}
}

// Combine starts on a certificate of need shares, in the view or a later one, if
// there are enough and it has not started already. It passes a good one to done.
func (g *Gatherer) Combine(s *Shares, view uint64, need int, done func(*vote.Certificate)) {
	awaitsBlaming := s.failed && g.blaming
	knownShort := s.unreached > 0 && need >= s.unreached
	if s.combining || awaitsBlaming || knownShort || s.Since(view) < need {
		return
	}
	agreeing := map[vote.Statement][]vote.Share{}
	for _, v := range s.tally.Votes() {
		if v.View < view || g.bad.Has(v.Signer) {
			continue
		}
		agreeing[v.Statement] = append(agreeing[v.Statement], v.Share)
		if len(agreeing[v.Statement]) == need {
			s.combining = true
			g.blaming = g.blaming || s.failed
			g.Out.Jobs = append(g.Out.Jobs, g.job(s, v.Statement, agreeing[v.Statement], done))
			return
		}
	}
	s.unreached = need
}

func (g *Gatherer) job(s *Shares, st vote.Statement, shares []vote.Share, done func(*vote.Certificate)) consensus.Job {
	committee, blame := g.Committee, s.failed
	return func() func() {
		var bad []int
		cert := committee.Aggregate(st, shares...)
		if cert == nil && blame {
			bad = committee.Blame(st, shares)
		}
		return func() {
			for _, seat := range bad {
				g.bad.Add(seat)
				g.Out.Mark(consensus.MarkBadShare)
			}
			s.failed = cert == nil
			g.blaming = g.blaming && !blame
			// Good shares fail together only if their keys cancel out. That is not tried again.
			s.combining = s.failed && blame && len(bad) == 0
			if cert != nil {
				done(cert)
			}
		}
	}
}

// Falsify returns a partial that is for another digest, or that does not verify.
func Falsify(p vote.Partial, l consensus.Liar) vote.Partial {
	st := p.Claim().Statement
	st.Digest[0]++
	if l.Choose(2) == 0 {
		return l.SignPartial(st)
	}
	return l.SignPartial(st).For(p.Claim().Statement)
}
