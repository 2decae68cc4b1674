// Package enginetest lets a test play all the peers of one engine. Only tests
// import it.
package enginetest

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// Now is the time at which tests begin.
var Now = time.Unix(1_700_000_000, 0)

// Timeout is that of every engine made from Config.
const Timeout = time.Second

// Peers holds every key of an epoch, and the output of the engine under test.
type Peers struct {
	T     *testing.T
	Epoch *membership.Epoch
	Out   *consensus.Output
}

// New founds a network with a region of each size.
func New(t *testing.T, protocol string, sizes ...int) Peers {
	return Peers{t, fixture.Genesis(protocol, sizes...).FirstEpoch(new(sig.Checker)), new(consensus.Output)}
}

func key(seat int) sig.PrivateKey { return fixture.Key("validator", fixture.Name(seat)) }

type emptyPool struct{ consensus.Pool }

func (emptyPool) Waiting() int                 { return 0 }
func (emptyPool) QueueingDelay() time.Duration { return 0 }

// Conditions are those of links without delay, on which nothing is arriving.
func Conditions(epoch *membership.Epoch) *consensus.Conditions {
	return &consensus.Conditions{
		Timeout: Timeout, Clusters: make([]consensus.Distance, len(epoch.Committee.Clusters)), Arriving: func(sig.Hash) bool { return false },
	}
}

// Config is for the engine in a seat, with a ledger that ends in a round.
func (p Peers) Config(seat int, floor uint64) consensus.Config {
	cfg := consensus.Config{Epoch: p.Epoch, Self: seat, Key: key(seat), Conditions: Conditions(p.Epoch), Pool: emptyPool{}, Out: p.Out}
	if floor > 0 {
		cfg.Committed = consensus.Committed{Round: floor, Cert: p.Certify(vote.Statement{Kind: vote.Checkpoint, Round: floor})}
	}
	return cfg
}

// Sign returns a seat's vote.
func (p Peers) Sign(seat int, st vote.Statement) vote.Vote {
	return p.Epoch.Committee.Sign(key(seat), seat, st)
}

// SignPartial returns a seat's share for an aggregate.
func (p Peers) SignPartial(seat int, st vote.Statement) vote.Partial {
	return p.Epoch.Committee.SignPartial(key(seat), seat, st)
}

// SignedBy returns a certificate with just the signatures of the seats.
func (p Peers) SignedBy(st vote.Statement, seats ...int) *vote.Certificate {
	cert := &vote.Certificate{Statement: st}
	for _, seat := range seats {
		cert.Shares = append(cert.Shares, p.Sign(seat, st).Share)
	}
	return cert
}

// Certify has a quorum of the statement's cluster sign it.
func (p Peers) Certify(st vote.Statement) *vote.Certificate {
	cluster := p.Epoch.Committee.Cluster(st.Instance)
	return p.SignedBy(st, cluster[:cluster.Quorum()]...)
}

// Forge returns a vote in a seat's name, with a bad signature.
func (p Peers) Forge(seat int, st vote.Statement) vote.Vote {
	return p.Epoch.Committee.Sign(fixture.Key("validator", "forger"), seat, st)
}

// ForgeCertificate returns a certificate in which one signature is bad.
func (p Peers) ForgeCertificate(st vote.Statement) *vote.Certificate {
	cert := p.Certify(st)
	cert.Shares[0] = p.Forge(cert.Shares[0].Signer, st).Share
	return cert
}

// Batch returns the nth of many different batches.
func (p Peers) Batch(n uint64) *request.Batch {
	return request.NewBatch(0, []*request.Request{fixture.Request(p.T, p.Epoch.Network, n, 1, nil)})
}

// ForgedBatch has a request that was signed for another network.
func (p Peers) ForgedBatch() *request.Batch {
	return request.NewBatch(0, []*request.Request{fixture.Request(p.T, sig.Hash{}, 0, 1, nil)})
}

// Clear forgets the output so far.
func (p Peers) Clear() { *p.Out = consensus.Output{} }

// Sent counts the messages for others whose description starts with the text.
func (p Peers) Sent(prefix string) (n int) {
	for _, send := range p.Out.Sends {
		if send.To != consensus.Self && strings.HasPrefix(send.Message.String(), prefix) {
			n++
		}
	}
	return n
}

// RequireSent fails the test unless so many such messages were sent.
func (p Peers) RequireSent(want int, prefix string) {
	p.T.Helper()
	if got := p.Sent(prefix); got != want {
		p.T.Fatalf("it sent %q %d times, want %d; all that it sent: %v", prefix, got, want, p.Out.Sends)
	}
}

// RequireRationed asks a question very often at one instant. It fails the test
// unless some are answered, and not all.
func (p Peers) RequireRationed(answer string, ask func()) {
	p.T.Helper()
	const questions = 2000
	for range questions {
		ask()
	}
	if got := p.Sent(answer); got == 0 || got == questions {
		p.T.Errorf("it answered %d of %d questions", got, questions)
	}
}

// Raw is a message or a record as bytes.
type Raw []byte

// Encode implements codec.Encodable.
func (m Raw) Encode(w *codec.Writer) { w.Raw(m) }

// Padded returns the encoding with a byte too many.
func Padded(m codec.Encodable) Raw { return slices.Concat(codec.Encode(m), []byte{0}) }

// Cases are messages or records by name.
type Cases map[string]codec.Encodable

// Decoder is the Decode of a protocol.
type Decoder func(*membership.Epoch, []byte) (consensus.Message, error)

// RequireDecoding fails the test unless just the good messages are decoded.
func (p Peers) RequireDecoding(decode Decoder, good, bad Cases) {
	p.T.Helper()
	p.RequireReading(func(data []byte) error {
		_, err := decode(p.Epoch, data)
		return err
	}, good, bad)
}

// RequireReading fails the test unless just the good cases are read without an error.
func (p Peers) RequireReading(read func([]byte) error, good, bad Cases) {
	p.T.Helper()
	for name, m := range good {
		if err := read(codec.Encode(m)); err != nil {
			p.T.Errorf("refused: %s: %v", name, err)
		}
	}
	for name, m := range bad {
		if read(codec.Encode(m)) == nil {
			p.T.Errorf("accepted: %s", name)
		}
	}
}
