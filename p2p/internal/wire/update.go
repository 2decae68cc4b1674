package wire

import (
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/version"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/p2p"
)

const (
	// UpdateTag starts an update. No other frame of a session starts with it.
	UpdateTag    = 0
	maxHandovers = 1 << 14
	maxRecords   = vote.MaxValidators + 1
)

// Update tells a member or a client who the members are, and where.
type Update struct {
	Handovers, Records [][]byte
	// More says that further handovers follow at once.
	More bool
	// Clock is the sender's, in Unix milliseconds, and Release that of its program.
	Clock   int64
	Release string
}

const maxRelease = 32

// NewUpdate returns an update with no news, which serves as a heartbeat.
func NewUpdate() Update { return Update{Clock: time.Now().UnixMilli(), Release: version.Release} }

// Encode writes the update.
func (u Update) Encode(w *codec.Writer) {
	w.Byte(UpdateTag)
	codec.WriteList(w, u.Handovers, codec.PutBytes)
	codec.WriteList(w, u.Records, codec.PutBytes)
	w.Bool(u.More)
	w.Fixed64(uint64(u.Clock))
	w.Text(u.Release)
}

func readUpdate(r *codec.Reader) Update {
	if r.Byte() != UpdateTag {
		r.Fail("not an update")
	}
	return Update{
		codec.ReadList(r, maxHandovers, (*codec.Reader).Bytes), codec.ReadList(r, maxRecords, (*codec.Reader).Bytes), r.Bool(),
		int64(r.Fixed64()), r.Text(maxRelease),
	}
}

// ApplyUpdate verifies and adds the epochs in a frame, and passes its records to learn.
func ApplyUpdate(frame []byte, lineage p2p.Lineage, learn func(record []byte)) (Update, error) {
	u, err := codec.Decode(frame, readUpdate)
	if err != nil {
		return u, err
	}
	for _, handover := range u.Handovers {
		if err := lineage.Extend(handover); err != nil {
			return u, err
		}
	}
	for _, signed := range u.Records {
		learn(signed)
	}
	return u, nil
}

// PullUpdates applies all the updates that were sent together, and returns the last.
func PullUpdates(s network.Stream, lineage p2p.Lineage, learn func([]byte)) (Update, error) {
	defer func() { _ = s.SetReadDeadline(time.Time{}) }()
	for {
		_ = s.SetReadDeadline(time.Now().Add(SilenceTimeout))
		frame, err := ReadFrame(s, MaxFrame)
		if err != nil {
			return Update{}, err
		}
		u, err := ApplyUpdate(frame, lineage, learn)
		if err != nil || !u.More || len(u.Handovers) == 0 {
			return u, err
		}
	}
}
