package collect

import (
	"slices"

	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/internal/vote"
)

// tellAbsentees passes on the certificates of the slow path to those who had no part in them. All
// other news of a round comes from the primary, so a replica that it keeps in the dark would not
// know that there is anything to fetch.
func (c *Collector) tellAbsentees() {
	for s := range c.core.Open() {
		r := c.round(s.Round)
		if s.CertifiedIn(r.view) && !r.sentPrepared {
			r.sentPrepared = true
			c.passOn(s.Prepared)
		}
		if s.Commit != nil && s.Commit.View == r.view && !r.sentCommit {
			r.sentCommit = true
			c.passOn(s.Commit)
		}
	}
}

// passOn sends a certificate to the absentees, if it is this replica's turn. The backups among its
// signers take turns, since they have heard of the round, and most of them are honest. A signer that
// is not sent the certificates asks for them when it resends.
func (c *Collector) passOn(cert *vote.Certificate) {
	signers := cert.Signers()
	messengers := slices.DeleteFunc(slices.Clone(signers), func(seat int) bool { return seat == c.core.Primary() })
	if len(messengers) == 0 || messengers[cert.Round%uint64(len(messengers))] != c.core.Self {
		return
	}
	for _, seat := range c.core.Group {
		if seat != c.core.Primary() && !c.core.Down(seat) && !slices.Contains(signers, seat) {
			c.core.Out.Send(seat, core.Certified(cert))
		}
	}
}
