package merge

import (
	"errors"
	"maps"
	"slices"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// The first byte of a message. The lower numbers are those of the core and of Linear-PoE.
const (
	tagCheckpoint = 11
	tagStable     = 12
)

// recordStable is the first byte of the merger's record. The lower numbers are the core's.
const recordStable = 7

// checkpoint is a checkpoint or a handover vote.
type checkpoint struct{ vote.Vote }

func (m checkpoint) Encode(w *codec.Writer) {
	w.Byte(tagCheckpoint)
	m.Vote.Encode(w)
}

// Stable passes on a checkpoint certificate.
type Stable struct{ *vote.Certificate }

// Encode implements consensus.Message.
func (m Stable) Encode(w *codec.Writer) {
	w.Byte(tagStable)
	m.Certificate.Encode(w)
}

func (m Stable) String() string { return "certificate " + m.Statement.String() }

// Decode parses and verifies the merger's messages, and leaves the rest to other.
func Decode(epoch *membership.Epoch, data []byte, other func(*membership.Epoch, []byte) (consensus.Message, error)) (consensus.Message, error) {
	r := codec.NewReader(data)
	switch r.Byte() {
	case tagCheckpoint:
		m := checkpoint{vote.ReadVote(r)}
		if r.Finish() != nil || !slices.Contains(Floors, m.Kind) || m.View != 0 {
			return nil, errors.New("a malformed checkpoint")
		}
		return m, epoch.Committee.VerifyVote(m.Vote)
	case tagStable:
		m := Stable{new(vote.ReadCertificate(r))}
		if err := r.Finish(); err != nil {
			return nil, err
		}
		return m, epoch.Committee.VerifyKind(m.Certificate, Floors...)
	}
	return other(epoch, data)
}

func stableRecord(cert *vote.Certificate) []byte {
	w := codec.NewWriter(512)
	w.Byte(recordStable)
	cert.Encode(w)
	return w.Data()
}

// Replay takes the merger's own records, and leaves the rest to other.
func (m *Merger) Replay(record []byte, other func([]byte) error) error {
	r := codec.NewReader(record)
	if r.Byte() != recordStable {
		return other(record)
	}
	cert := new(vote.ReadCertificate(r))
	// The ledger can trail the log by more than the window.
	m.Learn(cert)
	if cert.Round > m.floor {
		m.anyRound(cert.Round).cert = cert
	}
	return r.Finish()
}

// Snapshot implements consensus.Engine.
func (m *Merger) Snapshot() (records [][]byte) {
	for _, number := range slices.Sorted(maps.Keys(m.rounds)) {
		if cert := m.rounds[number].cert; cert != nil {
			records = append(records, stableRecord(cert))
		}
	}
	for _, cert := range []*vote.Certificate{m.stable, m.highest} {
		if cert != nil {
			records = append(records, stableRecord(cert))
		}
	}
	return records
}
