package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/p2p"
	"github.com/quorate-net/quorate/p2p/dial"
)

func TestAReplyToNoOpenQueryIsIgnored(t *testing.T) {
	asked := new(node)
	q := &query{awaited: []*node{asked}, replies: make(chan reply, 2)}
	c := &Client{queries: map[uint64]*query{1: q}}
	c.onReply(asked, rpc.Reply{ID: 2})
	c.onReply(new(node), rpc.Reply{ID: 1})
	c.onReply(asked, rpc.Reply{ID: 1})
	c.onReply(asked, rpc.Reply{ID: 1})
	if len(q.replies) != 1 {
		t.Errorf("%d replies count", len(q.replies))
	}
}

func TestOnlyANodesFirstReplyToARecallCounts(t *testing.T) {
	holder := &node{session: new(dial.Session)}
	for _, firstBody := range [][]byte{nil, {1}} {
		k := &call{frame: make([]byte, largeRequest), holders: []sender{holder.session}}
		recall := recalled{k, []sender{holder.session}, map[*node]bool{}}
		c := new(Client)
		c.onRecallReply(holder, recall, rpc.Reply{Body: firstBody})
		c.onRecallReply(holder, recall, rpc.Reply{})
		if holds := len(k.holders) > 0; holds != (firstBody != nil) {
			t.Errorf("after the reply %v, that it holds the request is %v", firstBody, holds)
		}
	}
}

func TestAnAnswerThatCannotBeReadProvesNothing(t *testing.T) {
	n := newTestNetwork(t, fixture.Genesis("poe", 1))
	k := n.begin(n.network)
	from, m := answerOf(n.Epoch(), 0, vote.Seal, n.invent(k))
	if err := k.client.onFrame(&node{id: from}, append(codec.Encode(m), 0)); err == nil || k.over() {
		t.Errorf("with a byte too many, the error is %v", err)
	}
}

func TestAPrunedBlockIsConfirmedOnlyByItsOwnSigners(t *testing.T) {
	n := newTestNetwork(t, fixture.Genesis("poe", 4))
	old := n.receipt(vote.Seal)
	n.changeAccount(1)
	fixture.Must(t, confirmPruned(old, n.receipt(vote.Seal)))
	n.addValidator("E")
	if err := confirmPruned(old, n.receipt(vote.Seal)); !errors.Is(err, ErrPruned) {
		t.Errorf("after the validators have changed: %v", err)
	}
}

func TestATimeoutIsExplainedByTheNodesThatAreMissing(t *testing.T) {
	n := newTestNetwork(t, fixture.Genesis("poe", 4))
	for _, test := range []struct {
		problems []error
		cause    error
		want     string
	}{
		{nil, context.DeadlineExceeded, "^context deadline exceeded$"},
		{[]error{errLost}, context.Canceled, "^context canceled$"},
		{[]error{errLost, p2p.ErrNotAdmitted}, context.DeadlineExceeded, "3 of 4 validators must be up"},
		{[]error{p2p.ErrNotAdmitted, p2p.ErrNotAdmitted}, context.DeadlineExceeded, "no longer knows this account"},
	} {
		c := &Client{network: n.network}
		for seat, problem := range test.problems {
			c.nodes = append(c.nodes, &node{id: n.Epoch().Validators[seat].PeerID, problem: problem})
		}
		if got := c.explain(test.cause).Error(); !regexp.MustCompile(test.want).MatchString(got) {
			t.Errorf("with the problems %q: %s", test.problems, got)
		}
	}
}

func TestANodeOfAnotherRegionIsNotDialled(t *testing.T) {
	n := newTestNetwork(t, fixture.Genesis(membership.Regional, 4, 4))
	near, far := &node{id: n.Epoch().Validators[0].PeerID}, &node{id: n.Epoch().Validators[4].PeerID}
	c := &Client{network: n.network, region: fixture.Region(0), nodes: []*node{near, far}}
	if _, err := c.dial(far); !errors.Is(err, errNotNeeded) {
		t.Errorf("got %v", err)
	}
}

func TestVerifyNamesTheFileThatItCannotRead(t *testing.T) {
	n := newTestNetwork(t, fixture.Genesis("poe", 4))
	receipt := n.marshal(n.receipt(vote.Seal))
	if _, err := Verify(receipt, []byte("{}")); err == nil {
		t.Error("it verifies against an empty genesis")
	}
	newer := bytes.Replace(receipt, []byte(`"format": 2`), []byte(`"format": 3`), 1)
	if _, err := Verify(newer, n.genesisJSON()); !strings.Contains(fmt.Sprint(err), "upgrade quorate") {
		t.Errorf("a newer receipt gives %v", err)
	}
}

// Neither session below could send anything without a panic.
func TestAFailedRecallDrawsACopyOnlyOfALargeRequestOnALiveSession(t *testing.T) {
	for size, from := range map[int]*node{1: {session: new(dial.Session)}, largeRequest: {}} {
		recall := recalled{&call{frame: make([]byte, size)}, nil, map[*node]bool{}}
		new(Client).onRecallReply(from, recall, rpc.Reply{Failed: true})
		if !recall.replied[from] {
			t.Errorf("the reply about a request of %d bytes was not noted", size)
		}
	}
}

func TestAHintOfAnUnknownEpochNamesNoPrimary(t *testing.T) {
	n := newTestNetwork(t, fixture.Genesis("poe", 4))
	c, from := &Client{network: n.network}, new(node)
	c.notePrimary(from, rpc.Answer{Epoch: 1})
	if from.primary != "" {
		t.Errorf("it takes %s for the primary", from.primary)
	}
}
