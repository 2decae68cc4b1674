// Package gather makes aggregated certificates out of partials, off the engine's
// loop. It checks the aggregate first, and single shares only if that fails.
package gather

import (
	"slices"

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
	// failed says that an aggregate did not verify.
	busy, failed bool
	// fruitless is a threshold that the shares, as they are, do not reach.
	fruitless int
}

// Since returns the number of partials in the view or a later one.
func (s *Shares) Since(view uint64) int { return s.tally.Since(view) }

// Signers lists those who claim to have signed a statement.
func (s *Shares) Signers(st vote.Statement) []int {
	return s.tally.Certificate(st, s.tally.Count(st)).Signers()
}

// Add takes a partial only from its signer, or one could get another blamed.
func (g *Gatherer) Add(s *Shares, from int, p vote.Partial) {
	if v := p.Claim(); v.Signer == from && g.Committee.MaySign(from, v.Statement) && !g.bad.Has(from) {
		if kept, _ := s.tally.Add(v); kept {
			s.fruitless = 0
		}
	}
}

// Combine starts on a certificate of need shares, in the view or a later one, if
// there are enough and it has not started already. It passes a good one to done.
func (g *Gatherer) Combine(s *Shares, view uint64, need int, done func(*vote.Certificate)) {
	if s.busy || s.failed && g.blaming || s.fruitless > 0 && need >= s.fruitless || s.Since(view) < need {
		return
	}
	agreeing := map[vote.Statement][]vote.Share{}
	for _, v := range slices.DeleteFunc(s.tally.Votes(), func(v vote.Vote) bool { return v.View < view || g.bad.Has(v.Signer) }) {
		if agreeing[v.Statement] = append(agreeing[v.Statement], v.Share); len(agreeing[v.Statement]) == need {
			s.busy, g.blaming = true, g.blaming || s.failed
			g.Out.Jobs = append(g.Out.Jobs, g.job(s, v.Statement, agreeing[v.Statement], done))
			return
		}
	}
	s.fruitless = need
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
			s.failed, g.blaming = cert == nil, g.blaming && !blame
			// Good shares fail together only if their keys cancel out. That is not tried again.
			if s.busy = cert == nil && blame && len(bad) == 0; cert != nil {
				done(cert)
			}
		}
	}
}

// Falsify returns a partial that is for another digest, or that does not verify.
func Falsify(p vote.Partial, l consensus.Liar) vote.Partial {
	st := p.Claim().Statement
	if st.Digest[0]++; l.Choose(2) == 0 {
		return l.SignPartial(st)
	}
	return l.SignPartial(st).For(p.Claim().Statement)
}
