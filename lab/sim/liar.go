package sim

import (
	"bytes"
	"math"
	"slices"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica/message"
)

// trick is one way in which a Byzantine validator departs from its replica.
type trick string

const (
	// twins runs two replicas with one key.
	twins trick = "twins"
	// equivocate tells its victims another story: other batches, other view states.
	equivocate trick = "equivocate"
	// lie tells everyone such stories.
	lie trick = "lie"
	// echo signs whatever a peer has signed, and tells that peer alone.
	echo trick = "echo"
	// dark sends its victims nothing of the protocol.
	dark trick = "dark"
	// withhold keeps its votes back, and so may be alone with a certificate.
	withhold trick = "withhold"
	// replay sends old frames, its own and others'.
	replay trick = "replay"
	// forge sends damaged frames, and votes in others' names.
	forge trick = "forge"
	// censor ignores one client.
	censor trick = "censor"
	// race signs for rounds and views far ahead.
	race trick = "race"
	// badBlocks claims a false height and serves false blocks.
	badBlocks trick = "bad-blocks"
	// hoard works in its own cluster, and sends nothing to the others.
	hoard trick = "hoard"
	// amnesia restarts with an empty disk.
	amnesia trick = "amnesia"
	// misstate also sends each message with one field of its vote wrong, and well signed.
	misstate trick = "misstate"
	// invent gives clients false refusals, and well-signed results of blocks that never were.
	invent trick = "invent"
	// oldKeys hides new epochs from clients, and signs with keys of the epochs that have ended.
	oldKeys trick = "old-keys"
)

var allTricks = []trick{twins, equivocate, lie, echo, dark, withhold, replay, forge, censor, race, badBlocks, hoard, amnesia, misstate}

// liar stands between a Byzantine validator's replica and the network.
type liar struct {
	p       *process
	w       *world
	tricks  []trick
	victims []*process
	*plot
	slowness
	// retired keeps the process down, at the end of a run.
	retired bool
	// echoed keeps two liars from echoing each other for ever.
	echoed map[echoKey]bool
	// told has the false form of the last frame, so that all victims get the same.
	toldOf, told *frame
}

type echoKey struct {
	epoch uint64
	to    *process
	st    vote.Statement
}

type plotted struct {
	place
	partial bool
}

// plot is what all Byzantine validators know between them.
type plot struct {
	keys   []*liar
	frames []*frame
	votes  map[plotted]*vote.Tally
	certs  map[uint64][]*vote.Certificate // by epoch
	// client signs the requests of invented batches.
	client *client
}

func (l *liar) uses(t trick) bool { return slices.Contains(l.tricks, t) }

func (l *liar) censors(req *request.Request) bool {
	return l.uses(censor) && req.Nonce.Session() == l.w.clients[0].id.Session
}

// learn adds a frame to the plot, and completes certificates with the faulty
// validators' own signatures.
func (l *liar) learn(f *frame) {
	if f.kind == "heartbeat" {
		return
	}
	l.frames = append(l.frames, f)
	if m, ok := f.engineMessage().(interface{ Proven() *vote.Certificate }); ok && m.Proven().Aggregate != nil {
		l.certs[f.epoch] = append(l.certs[f.epoch], m.Proven())
	}
	v, partial, ok := f.claim()
	if !ok {
		return
	}
	epoch, at := l.w.decoders[f.epoch].Epoch, plotted{place{epoch: f.epoch, where: v.Statement}, partial}
	tally, quorum := l.votes[at], epoch.Committee.Threshold(v.Statement)
	if tally == nil {
		tally = new(vote.Tally)
		l.votes[at] = tally
	}
	if tally.Count(v.Statement) >= quorum {
		return
	}
	tally.Add(v)
	if tally.Count(v.Statement)+l.w.faultySigners(epoch, v.Statement) >= quorum {
		for _, other := range l.keys {
			if seat := epoch.Seat(other.p.member.PeerID); seat < 0 || !epoch.Committee.MaySign(seat, v.Statement) {
				continue
			} else if partial {
				tally.Add(other.partialIn(epoch, v.Statement).Claim())
			} else {
				tally.Add(other.signIn(f.epoch, v.Statement))
			}
		}
	}
	cert := tally.Certificate(v.Statement, quorum)
	if cert != nil && partial {
		cert = epoch.Committee.Aggregate(v.Statement, cert.Shares...)
	}
	if cert != nil {
		l.certs[f.epoch] = append(l.certs[f.epoch], cert)
	}
}

// hear reports whether the liar's replica gets the frame.
func (l *liar) hear(from *process, f *frame) bool {
	l.learn(f)
	l.announceFalsely(f)
	if v, ok := f.vote(); ok && l.uses(echo) && from.honest() && !l.echoed[echoKey{f.epoch, from, v.Statement}] {
		l.echoed[echoKey{f.epoch, from, v.Statement}] = true
		l.send(from, swapVote(f, v, l.signIn(f.epoch, v.Statement)))
	}
	m, forwarded := f.message.(message.Forward)
	return !forwarded || !l.censors(m.Request)
}

// swapVote changes the vote in a frame without knowing the protocol.
func swapVote(f *frame, old, replacement vote.Vote) []byte {
	return bytes.Replace(f.data, codec.Encode(old), codec.Encode(replacement), 1)
}

func (l *liar) send(to *process, data []byte) {
	l.w.net.send(l.p, to, l.w.net.decode(l.p.replica.Decoder(), data))
}

// say passes on what the liar's replica wants to send, or something else.
func (l *liar) say(to *process, f *frame) {
	w, victim := l.w, slices.Contains(l.victims, to)
	m, ofEngine := f.withBatch().message.(message.EngineMessage)
	if beat, beats := f.message.(message.Heartbeat); beats && beat.Report != nil && l.uses(misreport) {
		f = w.net.decode(l.p.replica.Decoder(), codec.Encode(l.falsifyReport(beat)))
	}
	if story, ok := m.Message.(consensus.Falsifiable); ok && (l.uses(lie) || victim && l.uses(equivocate)) {
		if l.toldOf != f {
			falsified := codec.Encode(message.EngineMessage{Epoch: m.Epoch, Message: story.Falsify(l)})
			l.toldOf, l.told = f, w.net.decode(l.p.replica.Decoder(), falsified)
		}
		w.net.send(l.p, to, l.told)
		return
	}
	v, signed := f.vote()
	switch {
	case ofEngine && victim && l.uses(dark):
	case ofEngine && l.uses(hoard) && to.member.Region != l.p.member.Region:
	case signed && l.uses(withhold) && f.kind == v.Kind.String() && v.Kind != vote.ViewState && (victim || w.chance(0.5)):
	case l.uses(withhold) && f.aggregates() && (victim || w.chance(0.5)):
	case !ofEngine && l.uses(badBlocks):
		l.send(to, codec.Encode(l.falsifyBlocks(f.message)))
	default:
		l.sendInOwnTime(to, f)
	}
	if signed && l.uses(forge) && w.chance(0.3) {
		other := v
		other.Signer = w.rng.IntN(len(w.procs) + 1)
		l.send(to, pick(w, swapVote(f, v, other), w.mangle(f.data)))
	}
	if signed && l.uses(misstate) && w.chance(0.3) {
		l.send(to, swapVote(f, v, l.Sign(w.misstated(v.Statement))))
	}
	if signed && victim && l.uses(equivocate) && w.chance(0.3) {
		other := v.Statement
		other.Digest[0]++
		l.send(to, swapVote(f, v, l.Sign(other)))
	}
}

// misstated returns the statement with one field changed.
func (w *world) misstated(s vote.Statement) vote.Statement {
	nearby := func(n uint64) uint64 { return pick(w, n+1, max(n, 1)-1, 0) }
	switch w.rng.IntN(5) {
	case 0:
		s.Kind = vote.Kind(w.rng.IntN(int(vote.Response) + 2))
	case 1:
		s.Instance = uint16(nearby(uint64(s.Instance)))
	case 2:
		s.View = nearby(s.View)
	case 3:
		s.Round = nearby(s.Round)
	case 4:
		s.Digest = pick(w, sig.Hash{}, request.NoOp.Digest)
	}
	return s
}

func (l *liar) falsifyBlocks(m message.Message) message.Message {
	w := l.w
	switch m := m.(type) {
	case message.Heartbeat:
		height := m.Height
		m.Height = pick(w, 0, height+5, math.MaxInt64)
		m.Base = pick(w, 0, m.Base, height)
		m.View = pick(w, m.View, m.View+3)
		return m
	case message.Height:
		m.Height, m.Epoch = pick[uint64](w, 0, 0, inventedHeight), pick(w, m.Epoch, m.Epoch, 0)
		return m
	case message.Chunk:
		m.Data = pick(w, nil, append(slices.Clone(m.Data), 1, 's', 0))
		return m
	case message.Manifest:
		lie := *m.Manifest
		lie.Chunks = lie.Chunks[:len(lie.Chunks)-1]
		return pick(w, m, message.Manifest{Manifest: &lie})
	case message.Blocks:
		if len(m.Blocks) == 0 {
			return m
		}
		m.Blocks = slices.Clone(m.Blocks)
		b := &m.Blocks[0]
		switch w.rng.IntN(5) {
		case 0:
			b.Batch = l.Batch(b.Batch)
		case 1: // a block of its own making, signed by itself alone or by all liars
			b.Batch = l.Batch(b.Batch)
			b.Header.Batch = b.Batch.Digest
			st := b.Proof.Cert.Statement
			st.Digest = b.Header.Hash()
			shares := slices.Repeat([]vote.Share{l.Sign(st).Share}, pick(w, 1, w.latest().Committee.N()))
			b.Proof = ledger.Proof{Cert: pick(w, vote.Certificate{Statement: st, Shares: shares}, *l.Certify(st))}
		case 2:
			b.Header.Time++
		case 3:
			slices.Reverse(m.Blocks)
		case 4:
			m.Blocks = m.Blocks[:1]
		}
		return m
	}
	return m
}

// answer returns what the liar tells a client, if anything.
func (l *liar) answer(a rpc.Answer) (rpc.Answer, bool) {
	if l.uses(lie) || l.uses(forge) {
		a.Outcome.Results[0].Code = "invented"
	}
	return a, !l.uses(withhold) && !l.uses(dark)
}

// scheme is the liar's own initiative, a few times a second.
func (l *liar) scheme() {
	w, p := l.w, l.p
	if p.replica == nil || len(l.frames) == 0 {
		return
	}
	to, f := pick(w, w.procs...), pick(w, l.frames...)
	if l.uses(replay) {
		w.net.send(p, to, f)
	}
	if v, ok := f.vote(); ok && l.uses(race) && f.kind == v.Kind.String() {
		for i := range uint64(pick(w, 3, 3, 3, 3, 3, 200)) {
			ahead := v.Statement
			ahead.View += pick(w, 0, 0, 1, i, 1<<40)
			if ahead.Round > 0 {
				ahead.Round += 1 + i*uint64(1+w.now/time.Millisecond)
			}
			l.send(to, swapVote(f, v, l.signIn(f.epoch, ahead)))
		}
	}
	if l.uses(invent) {
		l.deceiveClient(pick(w, w.clients...))
	}
	if l.uses(oldKeys) {
		l.rewriteEndedEpoch(to)
	}
	if l.uses(amnesia) && w.chance(0.05) {
		p.crash(false)
		p.wipe()
		p.boot()
	}
}

// signIn signs in any seat if the liar has none, which nobody will accept.
func (l *liar) signIn(number uint64, s vote.Statement) vote.Vote {
	epoch := l.w.decoders[number].Epoch
	return epoch.Committee.Sign(l.p.keys[l.p.member.ValidatorKey], max(0, epoch.Seat(l.p.member.PeerID)), s)
}

// Choose implements consensus.Liar.
func (l *liar) Choose(n int) int { return l.w.rng.IntN(n) }

// Sign implements consensus.Liar.
func (l *liar) Sign(s vote.Statement) vote.Vote {
	return l.signIn(l.p.epoch().Number, s)
}

// SignPartial implements consensus.Liar.
func (l *liar) SignPartial(s vote.Statement) vote.Partial { return l.partialIn(l.p.epoch(), s) }

func (l *liar) partialIn(epoch *membership.Epoch, s vote.Statement) vote.Partial {
	return epoch.Committee.SignPartial(l.p.keys[l.p.member.ValidatorKey], max(0, epoch.Seat(l.p.member.PeerID)), s)
}

// Certify implements consensus.Liar.
func (l *liar) Certify(s vote.Statement) *vote.Certificate {
	cert, epoch := &vote.Certificate{Statement: s}, l.p.epoch()
	for seat, m := range epoch.Validators {
		if p := l.w.process(m.Name); !p.honest() && epoch.Committee.MaySign(seat, s) {
			cert.Shares = append(cert.Shares, p.liar.signIn(epoch.Number, s).Share)
		}
	}
	return cert
}

// Certificates implements consensus.Liar.
func (l *liar) Certificates() []*vote.Certificate { return l.certs[l.p.epoch().Number] }

// Batch implements consensus.Liar. Some of its batches must be refused: one
// from the far future, or with a forged request.
func (l *liar) Batch(other *request.Batch) *request.Batch {
	w, c := l.w, l.client
	requests, at := []*request.Request{c.sign(c.body(c.randomTxns()...))}, other.Time
	choice := w.rng.IntN(12)
	if w.faultyRegion && w.chance(0.3) {
		choice = 1
	}
	switch choice {
	case 0:
		at += time.Hour.Milliseconds()
	case 1:
		body := c.body()
		body.Txns = [][]byte{forgedTxn}
		requests[0] = c.sign(body)
		requests[0].Raw[len(requests[0].Raw)-1]++
	case 2, 3, 4:
		requests = slices.Concat(other.Requests, other.Requests)[:min(2*len(other.Requests), 64)]
	}
	return request.NewBatch(at, requests)
}

// mangle returns damaged bytes: flipped, cut short, or with more after them.
func (w *world) mangle(data []byte) []byte {
	data, at := bytes.Clone(data), w.rng.IntN(len(data))
	switch w.rng.IntN(3) {
	case 0:
		data[at] ^= 1 << w.rng.IntN(8)
	case 1:
		data = data[:at]
	case 2:
		data = append(data, data[at:]...)
	}
	return data
}
