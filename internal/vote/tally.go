package vote

import "slices"

// Tally holds verified votes for one place, at most one for each validator:
// its first vote in its newest view. So it stays small whatever peers send,
// and a vote that outruns the start of its view is not lost.
type Tally struct {
	votes []*Vote
	// counts has an entry for each statement among the votes. There is mostly just one, so to count
	// costs no more in a large committee.
	counts []statementCount
}

type statementCount struct {
	Statement
	votes int
}

// Add records v and reports whether it was kept. If v contradicts the vote
// already held from its signer, that vote is returned too.
func (t *Tally) Add(v Vote) (kept bool, conflict *Vote) {
	if v.Signer >= len(t.votes) {
		t.votes = append(t.votes, make([]*Vote, v.Signer+1-len(t.votes))...)
	}
	held := t.votes[v.Signer]
	if held != nil && held.View >= v.View {
		if held.Conflicts(v) {
			return false, held
		}
		return false, nil
	}
	if held != nil {
		t.changeCount(held.Statement, -1)
	}
	t.changeCount(v.Statement, 1)
	t.votes[v.Signer] = new(v)
	return true, nil
}

func (t *Tally) changeCount(s Statement, by int) {
	i := t.indexOf(s)
	if i < 0 {
		i = len(t.counts)
		t.counts = append(t.counts, statementCount{Statement: s})
	}
	t.counts[i].votes += by
	if t.counts[i].votes == 0 {
		t.counts = slices.Delete(t.counts, i, i+1)
	}
}

func (t *Tally) indexOf(s Statement) int {
	return slices.IndexFunc(t.counts, func(c statementCount) bool { return c.Statement == s })
}

// Of returns the signer's vote, or nil.
func (t *Tally) Of(signer int) *Vote {
	if signer >= len(t.votes) {
		return nil
	}
	return t.votes[signer]
}

// Votes returns the votes in order of signer.
func (t *Tally) Votes() []Vote {
	votes := make([]Vote, 0, len(t.votes))
	for _, v := range t.votes {
		if v != nil {
			votes = append(votes, *v)
		}
	}
	return votes
}

// Since returns the number of votes in the view or a later one.
func (t *Tally) Since(view uint64) (n int) {
	for i := range t.counts {
		if t.counts[i].View >= view {
			n += t.counts[i].votes
		}
	}
	return n
}

// Count returns the number of votes for s.
func (t *Tally) Count(s Statement) int {
	if i := t.indexOf(s); i >= 0 {
		return t.counts[i].votes
	}
	return 0
}

// Certificate returns need votes for s, or nil if there are fewer.
func (t *Tally) Certificate(s Statement, need int) *Certificate {
	if t.Count(s) < need {
		return nil
	}
	cert := &Certificate{Statement: s, Shares: make([]Share, 0, need)}
	for _, v := range t.votes {
		if v != nil && v.Statement == s && len(cert.Shares) < need {
			cert.Shares = append(cert.Shares, v.Share)
		}
	}
	return cert
}
