package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/node/links"
	"github.com/quorate-net/quorate/node/replica"
	"github.com/quorate-net/quorate/node/replica/message"
)

// These tricks break no rule of a protocol. They only take their time.
const (
	// sendLate sends all that is the engine's late, and its heartbeats on time.
	sendLate trick = "send-late"
	// sitOnRequests takes up each request late.
	sitOnRequests trick = "sit-on-requests"
	// neverPropose votes on everything, and sends no batch.
	neverPropose trick = "never-propose"
	// dripPayloads sends payloads and catch-up at a fraction of the line's rate.
	dripPayloads trick = "drip-payloads"
	// dripShares lets out one frame at a time to other regions.
	dripShares trick = "drip-shares"
	// misreport lies about its links, and announces payloads that it never sends.
	misreport trick = "misreport"
)

var slowTricks = []trick{sendLate, sitOnRequests, neverPropose, dripPayloads, dripShares, misreport}

// slowDrip is twice the least that excuses a wait, in bits a second.
const slowDrip = 64 << 10

// slowness is the state of those tricks.
type slowness struct {
	delay time.Duration
	// dripRate is in bits a second, and slowDrip if it is zero.
	dripRate int
	// dripLine carries what the liar drips, and shareDue has when the last share to each process leaves.
	dripLine *uplink
	shareDue map[*process]time.Duration
}

// lineFor returns the line that carries a lane, or nil if it has no limit.
func (p *process) lineFor(lane replica.Lane) *uplink {
	if p.honest() || !p.liar.uses(dripPayloads) || !paced(lane) {
		return p.uplink
	}
	if p.liar.dripLine == nil {
		p.liar.dripLine = newUplink(p, cmp.Or(p.liar.dripRate, slowDrip))
	}
	return p.liar.dripLine
}

// sendInOwnTime passes on a frame that the liar has decided to send.
func (l *liar) sendInOwnTime(to *process, f *frame) {
	w, whole := l.w, f.withBatch()
	_, ofEngine := whole.message.(message.EngineMessage)
	_, isPayload := f.message.(message.Payload)
	_, carries := whole.engineMessage().(consensus.Carrier)

	var delay time.Duration
	switch {
	case l.uses(neverPropose) && (carries || isPayload):
		return
	case l.uses(dripShares) && carries && to.member.Region != l.p.member.Region:
		l.shareDue[to] = min(max(l.shareDue[to], w.now)+l.delay, w.now+time.Minute)
		delay = l.shareDue[to] - w.now
	case l.uses(sendLate) && (ofEngine || isPayload):
		delay = l.delay
	}
	if delay == 0 {
		w.net.send(l.p, to, f)
		return
	}
	w.after(delay, func() { w.net.send(l.p, to, f) })
}

// takeRequest runs take when the process gets round to a request.
func (p *process) takeRequest(take func()) {
	if p.honest() || !p.liar.uses(sitOnRequests) {
		take()
		return
	}
	owner := p.replica
	p.w.after(p.liar.delay, func() {
		if p.replica == owner {
			take()
		}
	})
}

func (l *liar) falsifyReport(m message.Heartbeat) message.Heartbeat {
	w, report := l.w, *m.Report
	report.Hop, report.Turn = pick(w, 0, time.Hour), pick(w, 0, time.Hour)
	report.Echo, report.Held = pick(w, 0, report.Echo, report.Echo/2), pick(w, 0, time.Hour)
	report.Reception = links.Fair
	m.Report = &report
	return m
}

// announceFalsely says that the batch of a vote is coming, so that nobody asks another for it.
func (l *liar) announceFalsely(heard *frame) {
	v, signed := heard.vote()
	if !signed || !l.uses(misreport) || !slices.Contains([]vote.Kind{vote.Prepare, vote.Sync}, v.Kind) || !l.w.chance(0.2) {
		return
	}
	l.send(pick(l.w, l.w.procs...), codec.Encode(message.Coming{ID: v.Digest}))
}
