package mesh

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/quorate-net/quorate/membership/fixture"
)

func (t *topicReach) isConfirmed() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.confirmed
}

// The receiver stops reading pubsub's stream, so the sender still lists it as subscribed.
func TestVotesArriveWhenPubsubLosesThemSilently(t *testing.T) {
	members := found(t, 2, anyTCP)
	sender, receiver := members[0], members[1]

	votes := 0
	publish := func(text string) {
		votes++
		sender.Publish(fmt.Appendf(nil, "%s %d", text, votes))
	}

	fixture.Await(t, func() error {
		publish("early")
		if !sender.link(receiver.host.ID()).topic.isConfirmed() {
			return errors.New("the topic is not confirmed")
		}
		return nil
	})

	receiver.gossip.BlacklistPeer(sender.host.ID())
	fixture.Await(t, func() error {
		publish("late")
		return receiver.saw("frame late")
	})
}

func TestTheTopicIsTrustedOnlyWhileItIsConfirmed(t *testing.T) {
	var reach topicReach
	now := time.Unix(1_700_000_000, 0)
	if reach.publish(now) {
		t.Error("it is trusted before any confirmation")
	}

	reach.confirm()
	now = now.Add(time.Hour)
	if !reach.publish(now) || !reach.publish(now.Add(receiptOverdue/2)) {
		t.Error("it is not trusted after an idle hour")
	}
	if reach.publish(now.Add(receiptOverdue)) {
		t.Error("it is trusted although a confirmation is overdue")
	}
}
