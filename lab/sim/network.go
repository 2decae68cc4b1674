package sim

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/node/replica"
	"github.com/quorate-net/quorate/node/replica/message"
)

// frame is bytes on a link, decoded once for all who receive them in its epoch.
type frame struct {
	data    []byte
	epoch   uint64
	message message.Message
	err     error
	// kind is the first word of the message's description.
	kind string
	// checks are those of its votes.
	checks checks
	lane   replica.Lane
	// whole is set for an offer, to the frame that it stands for.
	whole *frame
}

func (f *frame) decodedBy(d *message.Decoder) (message.Message, error) {
	if d.Epoch.Number == f.epoch {
		return f.message, f.err
	}
	return d.Decode(f.data)
}

// withBatch returns the frame that an offer stands for, and any other frame as it is.
func (f *frame) withBatch() *frame { return cmp.Or(f.whole, f) }

func (f *frame) String() string {
	if f.whole != nil {
		return f.whole.String() + " (offered)"
	}
	if f.message == nil && f.err == nil {
		return f.kind
	}
	if f.err != nil {
		return "invalid frame: " + f.err.Error()
	}
	return f.message.String()
}

// vote returns the vote that the frame's message is or starts with.
func (f *frame) vote() (v vote.Vote, ok bool) {
	if f.err != nil {
		return vote.Vote{}, false
	}
	return message.VoteOf(f.message)
}

func (f *frame) engineMessage() consensus.Message {
	if m, ok := f.message.(message.EngineMessage); ok && f.err == nil {
		return m.Message
	}
	return nil
}

// claim is like vote, but also takes a partial, which nobody has verified.
func (f *frame) claim() (v vote.Vote, partial, ok bool) {
	if m, ok := f.engineMessage().(interface{ Claim() vote.Vote }); ok {
		return m.Claim(), true, true
	}
	v, ok = f.vote()
	return v, false, ok
}

// aggregates reports whether the frame is a partial, or the aggregate of some.
func (f *frame) aggregates() bool {
	_, partial, _ := f.claim()
	m, proves := f.engineMessage().(interface{ Proven() *vote.Certificate })
	return partial || proves && m.Proven().Aggregate != nil
}

// network loses, delays, repeats and reorders frames.
type network struct {
	w               *world
	latency, jitter time.Duration
	// The chances that a frame is lost, repeated, or held back for seconds.
	loss, repeat, straggle float64
	blocks                 []*block
	last                   *frame
	// payloadBytes counts what was sent on the paced lanes.
	payloadBytes int
	// offered has the large batches that were sent, so that offers of them can be read.
	offered map[sig.Hash][]byte
	// kinds lists the kinds of message seen so far.
	kinds []string
	// tap sees every frame that is sent.
	tap func(from, to *process, f *frame)
	// lastActive is when an honest replica last sent more than a heartbeat.
	lastActive time.Duration
}

// block drops the frames that match. An empty list matches everything.
type block struct {
	from, to, kinds []string
	// containing narrows it to messages whose description has this text.
	containing string
	// only narrows it further, if it is set.
	only func(*frame) bool
}

func (b *block) matches(from, to string, f *frame) bool {
	in := func(list []string, s string) bool { return len(list) == 0 || slices.Contains(list, s) }
	return in(b.from, from) && in(b.to, to) && in(b.kinds, f.kind) && (b.only == nil || b.only(f)) &&
		(b.containing == "" || strings.Contains(f.String()+" ", b.containing+" "))
}

func (n *network) decode(d *message.Decoder, data []byte) *frame {
	if n.last != nil && len(data) > 0 && len(data) == len(n.last.data) && &data[0] == &n.last.data[0] {
		return n.last
	}
	f := &frame{data: data, epoch: d.Epoch.Number}
	n.w.meter = checks{}
	f.message, f.err = d.Decode(data)
	f.checks = n.w.meter
	if early, ok := f.message.(message.OtherEpoch); ok && early.Epoch < uint64(len(n.w.decoders)) {
		f.epoch = early.Epoch
		f.message, f.err = n.w.decoders[f.epoch].Decode(data)
	}
	n.readOffer(d, f)
	f.kind, _, _ = strings.Cut(f.String(), " ")
	if f.err == nil && !slices.Contains(n.kinds, f.kind) {
		n.kinds = append(n.kinds, f.kind)
	}
	n.last = f
	return f
}

// readOffer lets the checker, the liars and the scripts see through an offer.
func (n *network) readOffer(d *message.Decoder, f *frame) {
	if carrier, carries := f.engineMessage().(consensus.Carrier); carries && len(f.data) > leastPiece/4 {
		n.offered[carrier.Payload().Digest] = carrier.Payload().Raw
	}
	if offer, offers := f.message.(message.Offer); offers && f.err == nil && n.offered[offer.Digest] != nil {
		f.whole = n.decode(d, slices.Concat(offer.Before, n.offered[offer.Digest], offer.After))
	}
}

func (n *network) blocked(from, to string, f *frame) bool {
	return slices.ContainsFunc(n.blocks, func(b *block) bool { return b.matches(from, to, f) })
}

// carry runs arrive after a link's delay: never, once or twice.
func (n *network) carry(arrive func()) (lost bool) {
	w := n.w
	if w.chance(n.loss) {
		return true
	}
	delay := w.between(n.latency, n.latency+n.jitter)
	if w.chance(n.straggle) {
		delay += w.between(0, 3*time.Second)
	}
	w.after(delay, arrive)
	if w.chance(n.repeat) {
		w.after(delay+w.between(0, time.Second), arrive)
	}
	return false
}

func (n *network) send(from, to *process, f *frame) {
	if n.tap != nil {
		n.tap(from, to, f)
	}
	if from.machine != nil {
		n.transmit(from, to, f)
		return
	}
	if paced(f.lane) {
		n.payloadBytes += len(f.data)
	}
	arrive := func() { to.receive(from, f) }
	lost := to.replica == nil || !from.admits(to) || !to.admits(from) || n.blocked(from.name, to.name, f)
	switch w, line := n.w, from.lineFor(f.lane); {
	case lost:
	case line == nil:
		lost = n.carry(arrive)
	case paced(f.lane):
		line.sendPaced(to, f.lane, len(f.data), func(time.Duration) { n.carry(arrive) })
	default:
		w.after(line.sendVote(w.now, len(f.data))-w.now, func() { n.carry(arrive) })
	}
	n.w.trace.sent(from.name, to.name, f, lost)
}

func (n *network) unblock(b *block) {
	n.blocks = slices.DeleteFunc(n.blocks, func(other *block) bool { return other == b })
}
