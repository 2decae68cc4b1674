package core

import (
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/enginetest"
)

func TestOnlyItsOwnClusterIsAnswered(t *testing.T) {
	p := enginetest.New(t, "geobft", 4, 4)
	c := New(p.Config(backup, 0), poe, 0, 0, nil)
	c.Receive(enginetest.Now, 4, status{})
	p.RequireSent(0, "status")
	c.Receive(enginetest.Now, 1, status{})
	p.RequireSent(1, "status")
}

func TestAnswersAreRationed(t *testing.T) {
	r := newRig(t, "poe", poe, backup)
	r.RequireRationed("status", func() { r.deliver(status{}) })

	r = newRig(t, "poe", poe, backup)
	batch := r.Batch(1)
	r.deliver(r.proposal(0, 1, batch))
	r.RequireRationed("batch", func() { r.deliver(fetch{0, 1, batch.Digest}) })
}

func TestAPeerIsSentOnlyCertificatesThatItCanUse(t *testing.T) {
	const floor, round = 10, 10 + Window
	for name, c := range map[string]struct {
		changing bool
		peer     status
		sent     int
	}{
		"it lacks the round":       {peer: status{view: 1, floor: floor}, sent: 1},
		"it has the certificate":   {peer: status{view: 1, floor: round - 1, prepared: 1}},
		"it has committed":         {peer: status{view: 1, floor: round}},
		"its window ends before":   {peer: status{view: 1, floor: floor - 1}},
		"it is in another view":    {peer: status{view: 2, floor: floor}},
		"the view has not started": {peer: status{view: 1, floor: floor}, changing: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "poe", poe, backup)
			r.core.Advance(floor, r.Certify(checkCommitOf(floor)))
			r.leaveFor(1)
			if !c.changing {
				r.deliver(r.newView(1, nil, nil))
			}
			r.deliver(certMessage{r.Certify(prepareOf(1, round, r.Batch(1)))}, c.peer)
			r.RequireSent(c.sent, "certificate prepare")
		})
	}
}

func TestABatchThatWasGatheredForANewViewCanBeFetched(t *testing.T) {
	r := newRig(t, "poe", poe, backup)
	batch := r.Batch(1)
	r.core.gathered[batch.Digest] = batch
	r.deliver(fetch{0, 1, batch.Digest})
	r.RequireSent(1, "batch")
}
