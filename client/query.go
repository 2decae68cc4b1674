package client

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
)

// queryWait is how long one round of a query waits for slow nodes. It grows while
// too few answer, as large answers may need that on a slow link.
const (
	queryWait   = 2 * time.Second
	longestWait = time.Minute
)

// query is a question to some nodes, each of which may answer once.
type query struct {
	awaited []*node
	replies chan reply
}

type reply struct {
	from *node
	rpc.Reply
}

// ask puts a question to the connected nodes, and passes their replies to take
// until it returns true. It reports whether that happened.
func (c *Client) ask(ctx context.Context, topic rpc.Topic, body []byte, wait time.Duration, take func(reply) bool) (bool, error) {
	c.mu.Lock()
	c.lastQuery++
	id, asked := c.lastQuery, c.connected()
	q := &query{awaited: slices.Clone(asked), replies: make(chan reply, len(asked))}
	c.queries[id] = q
	sendTo(asked, codec.Encode(rpc.Query{ID: id, Topic: topic, Body: body}))
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.queries, id)
	}()
	timeout := time.After(wait)
	epoch, cluster := c.cluster()
	tooOld := 0
	for range asked {
		select {
		case r := <-q.replies:
			// The reads of earlier topics can be ordered instead.
			if topic >= rpc.TopicRange && r.Failed && string(r.Body) == rpc.UnknownTopic && cluster.Has(epoch.Seat(r.from.id)) {
				tooOld++
			}
			if tooOld > cluster.F() {
				return false, errOldRelease
			}
			if take(r) {
				return true, nil
			}
		case <-timeout:
			return false, nil
		case <-ctx.Done():
			return false, c.explain(ctx.Err())
		case <-c.ctx.Done():
			return false, ErrClosed
		}
	}
	return false, nil
}

func (c *Client) onReply(from *node, m rpc.Reply) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r, found := c.recalls[m.ID]; found {
		c.onRecallReply(from, r, m)
	}
	if q := c.queries[m.ID]; q != nil {
		if i := slices.Index(q.awaited, from); i >= 0 {
			q.awaited = slices.Delete(q.awaited, i, i+1)
			q.replies <- reply{from, m}
		}
	}
}

// pause waits between two tries of a query.
func (c *Client) pause(ctx context.Context, delay time.Duration) error {
	if c.superseded() {
		return ErrSuperseded
	}
	select {
	case <-time.After(delay):
		return nil
	case <-ctx.Done():
		return c.explain(ctx.Err())
	case <-c.ctx.Done():
		return ErrClosed
	}
}

// askValidators is ask for the answers of the cluster's validators. take also gets
// the cluster.
func (c *Client) askValidators(ctx context.Context, topic rpc.Topic, body []byte, wait time.Duration, take func(answer []byte, cluster vote.Group) bool) (bool, error) {
	epoch, cluster := c.cluster()
	return c.ask(ctx, topic, body, wait, func(r reply) bool {
		return !r.Failed && cluster.Has(epoch.Seat(r.from.id)) && take(r.Body, cluster)
	})
}

// reached asks for a number that only rises. It returns one that an honest validator
// has reached, or zero if it cannot tell yet.
//
// It waits for a quorum, because more than f of an ended epoch's validators may lie.
// An honest node tells of later epochs before it answers. So if the client knows of
// none by then, f+1 of this epoch's validators can be believed for the rest of the call.
//
// With answers from more than f but fewer than a quorum, the number is only likely.
func (c *Client) reached(ctx context.Context, topic rpc.Topic) (number uint64, certain bool, err error) {
	epoch := c.lineage.Latest()
	var numbers []uint64
	var faults int
	complete, err := c.askValidators(ctx, topic, nil, queryWait, func(answer []byte, cluster vote.Group) bool {
		said, _ := binary.Uvarint(answer)
		numbers, faults = append(numbers, said), cluster.F()
		return len(numbers) >= cluster.Quorum()
	})
	if err != nil || len(numbers) <= faults || c.lineage.Latest() != epoch {
		return 0, false, err
	}
	slices.Sort(numbers)
	return numbers[len(numbers)-1-faults], complete, nil
}

// agreed asks until f+1 validators, and so an honest one, give the same answer. The
// question is made afresh each time, from a quorum's answers if there were so many.
// The caller has just learned that the epoch is current, from a receipt or from reached.
func (c *Client) agreed(ctx context.Context, topic rpc.Topic, question func(answers [][]byte, f int) []byte) (answer []byte, err error) {
	body, wait := question(nil, 0), queryWait
	for delay := 5 * time.Millisecond; err == nil; delay = min(2*delay, time.Second) {
		var answers [][]byte
		counts := map[string]int{}
		next := body
		var pruned, othersCanAgree bool
		began := time.Now()
		found, askErr := c.askValidators(ctx, topic, body, wait, func(a []byte, cluster vote.Group) bool {
			answer, answers = a, append(answers, a)
			if len(answers) >= cluster.Quorum() {
				next = question(answers, cluster.F())
			}
			// That some have pruned the blocks counts only if the others give nothing.
			counts[string(a)]++
			pruned = counts[rpc.Pruned] > cluster.F()
			othersCanAgree = len(cluster)-counts[rpc.Pruned] > cluster.F()
			return counts[string(a)] > cluster.F() && string(a) != rpc.Pruned
		})
		switch {
		case found || askErr != nil:
			return answer, askErr
		// A refusal is quicker than a large answer, so a slow link gets more time first.
		case pruned && (!othersCanAgree || time.Since(began) < wait || wait >= longestWait):
			return []byte(rpc.Pruned), nil
		case time.Since(began) >= wait:
			wait = min(2*wait, longestWait)
		}
		body, err = next, c.pause(ctx, delay)
	}
	return nil, err
}

// agreedHistory lets validators that have pruned differently agree, by leaving out
// the older part.
func (c *Client) agreedHistory(ctx context.Context, q rpc.HistoryQuery) (ledger.History, error) {
	answer, err := c.agreed(ctx, rpc.TopicHistory, func(answers [][]byte, f int) []byte {
		var pruned []uint64
		for _, answer := range answers {
			page, _ := codec.Decode(answer, ledger.ReadHistory)
			pruned = append(pruned, page.After)
		}
		// Among a quorum's answers, the f+1st highest is no higher than an honest one.
		slices.Sort(pruned)
		if len(pruned) > 0 {
			q.After = max(q.After, pruned[len(pruned)-1-f])
		}
		return codec.Encode(q)
	})
	if err != nil {
		return ledger.History{}, err
	} else if string(answer) == rpc.Forbidden {
		return ledger.History{}, &Failure{Code: ledger.CodeForbidden, Key: q.Key}
	}
	return codec.Decode(answer, ledger.ReadHistory)
}

// Status is one node's account of itself and its peers.
type Status = rpc.Status

// PeerStatus is what a node knows of another member.
type PeerStatus = rpc.PeerStatus

// Evidence is two signatures by one validator that contradict each other.
type Evidence = rpc.Evidence

// Status returns the status of the home's own node, or from a client's home that
// of the first node that answers. It is that node's word, and is not proven.
func (c *Client) Status(ctx context.Context) (Status, error) {
	// A client's home has no card.
	own, _ := home.ReadCard(c.dir.Path(home.CardFile))
	var status *Status
	_, err := c.ask(ctx, rpc.TopicStatus, nil, queryWait, func(r reply) bool {
		var s Status
		if (own.PeerID == "" || r.from.id == own.PeerID) && !r.Failed && json.Unmarshal(r.Body, &s) == nil {
			status = &s
		}
		return status != nil
	})
	switch {
	case status != nil:
		return *status, nil
	case err != nil:
		return Status{}, err
	case own.PeerID != "":
		problems, _ := c.problems()
		return Status{}, fmt.Errorf("%s does not answer; check that it is running (%s)", own.Name, problems)
	}
	return Status{}, errors.New("no node answers; check that the network is running")
}

var errOldRelease = errors.New("too many validators run release 0.1.0, which cannot do that")
