package rcc

import (
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership/fixture"
)

// The core's tag for a status, and for the record of a certificate.
const tagStatus, recordCommit = 6, 3

func TestAStatusOfAnUnknownInstanceIsIgnored(t *testing.T) {
	for instance, answers := range map[byte]int{3: 1, 4: 0} {
		p := enginetest.New(t, Protocol.Name, 4)
		m, err := Protocol.Decode(p.Epoch, []byte{tagStatus, instance, 0, 0, 0, 0, 0, 0, 0})
		fixture.Must(t, err)
		Protocol.New(p.Config(0, 0)).Receive(enginetest.Now, 1, m)
		p.RequireSent(answers, "status")
	}
}

func TestARecordOfAnUnknownInstanceIsRefused(t *testing.T) {
	p := enginetest.New(t, Protocol.Name, 4)
	record := func(instance uint16) enginetest.Raw {
		cert := p.SignedBy(vote.Statement{Kind: vote.Commit, Instance: instance, Round: 1}, 0, 1, 2)
		return append([]byte{recordCommit}, codec.Encode(cert)...)
	}
	p.RequireReading(Protocol.New(p.Config(0, 0)).Replay, enginetest.Cases{"the last": record(3)}, enginetest.Cases{"the next": record(4)})
}

func TestANewLinkHearsOfTheFirstInstanceAndOfThoseThatHaveBegun(t *testing.T) {
	p := enginetest.New(t, Protocol.Name, 4)
	e := Protocol.New(p.Config(0, 0))
	e.Step(enginetest.Now)
	e.Link(1, true)
	p.RequireSent(1, "status")

	p.Clear()
	commit := p.SignedBy(vote.Statement{Kind: vote.Commit, Instance: 2, Round: 1}, 0, 1, 2)
	fixture.Must(t, e.Replay(append([]byte{recordCommit}, codec.Encode(commit)...)))
	e.Link(1, true)
	p.RequireSent(2, "status")
}
