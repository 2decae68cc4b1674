package replica

import (
	"fmt"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/node/replica/message"
)

func TestWhichWaitsCountAgainstThePrimary(t *testing.T) {
	for name, c := range map[string]struct {
		status consensus.Status
		counts bool
	}{
		"an ordinary one":            {consensus.Status{}, true},
		"one during a view change":   {consensus.Status{Changing: true}, false},
		"one for another cluster":    {consensus.Status{Halted: true}, false},
		"one for the replica itself": {consensus.Status{Primary: 3}, false},
	} {
		r := newRig(t)
		req := r.put()
		r.Receive(today, peerA, message.Forward{Request: req})
		r.stepAt(today)
		r.judgeWait(today.Add(time.Second), r.pool.Get(req.ID), c.status)
		if counts := len(r.primaryWatch.byMember) > 0; counts != c.counts {
			t.Errorf("%s: counts is %v", name, counts)
		}
	}
}

func TestAWaitForAnyProposerCountsAgainstNobody(t *testing.T) {
	r := newRigUnder(t, "rcc")
	req := r.put()
	r.stepAt(today)
	r.submit(req)
	r.stepAt(today)
	e := r.pool.Get(req.ID)
	e.To = noSeat
	before := fmt.Sprint(r.proposers, r.primaryWatch.byMember)
	r.judgeWait(today.Add(time.Second), e, consensus.Status{})
	if after := fmt.Sprint(r.proposers, r.primaryWatch.byMember); after != before {
		t.Errorf("it has noted %s", after)
	}
}
