package message

import (
	"fmt"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/node/links"
)

// Heartbeat lets a replica that missed everything find out.
type Heartbeat struct {
	Epoch, Height uint64
	// Base is the height up to which the sender has no blocks.
	Base    uint64
	View    uint64
	Primary int
	Voting  bool
	// Report is nil in version 1 of the wire protocols.
	Report *links.Report
}

// Encode implements Message.
func (m Heartbeat) Encode(w *codec.Writer) {
	if m.Report == nil {
		w.Byte(tagHeartbeat)
	} else {
		w.Byte(tagMeasuredHeartbeat)
		m.Report.Encode(w)
	}
	w.Uint(m.Epoch)
	w.Uint(m.Height)
	w.Uint(m.Base)
	w.Uint(m.View)
	w.Int(m.Primary)
	w.Bool(m.Voting)
}

func (m Heartbeat) String() string { return fmt.Sprintf("heartbeat h%d v%d", m.Height, m.View) }

func readHeartbeat(r *codec.Reader, report *links.Report) Heartbeat {
	return Heartbeat{
		Epoch:   vote.ReadCounter(r),
		Height:  vote.ReadCounter(r),
		Base:    vote.ReadCounter(r),
		View:    vote.ReadCounter(r),
		Primary: r.Int(vote.MaxValidators),
		Voting:  r.Bool(),
		Report:  report,
	}
}

// Probe measures the rate of a link.
type Probe struct{ links.Probe }

// Encode implements Message.
func (m Probe) Encode(w *codec.Writer) {
	w.Byte(tagProbe)
	m.Probe.Encode(w)
}

func (m Probe) String() string { return fmt.Sprintf("probe %d of %d bytes", m.Number, m.Padding) }
