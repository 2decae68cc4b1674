package core

import (
	"errors"
	"fmt"
	"slices"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// Decode parses a message of the core, and verifies every signature in it.
func (r Rules) Decode(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
	m, err := codec.Decode(data, func(from *codec.Reader) consensus.Message { return readMessage(from, r) })
	if err != nil {
		return nil, err
	}
	return m, r.verify(epoch, m)
}

func (r Rules) verify(epoch *membership.Epoch, m consensus.Message) error {
	committee := epoch.Committee
	switch m := m.(type) {
	case voteMessage:
		failure := m.Statement == vote.Statement{Kind: vote.Failure, Instance: m.Instance, View: m.View}
		if m.Kind != vote.Prepare && m.Kind != r.SecondVote && !failure {
			return fmt.Errorf("a %s vote that this protocol never sends", m.Kind)
		}
		return committee.VerifyVote(m.Vote)
	case proposal:
		if m.Kind != vote.Prepare || m.Signer != r.PrimaryOf(committee, m.Instance, m.View) || m.Digest != m.batch.Digest {
			return errors.New("a proposal lacks its primary's vote for the batch")
		}
		if err := committee.VerifyVote(m.Vote); err != nil {
			return err
		}
		return epoch.Requests.Verify(m.batch.Requests...)
	case Support:
		// The signature is left for later. One check of the aggregate covers all its shares.
		if !slices.Contains(r.Partials, m.Claim().Kind) {
			return errors.New("a partial that this protocol never sends")
		}
	case certMessage:
		return committee.VerifyKind(m.Certificate, append([]vote.Kind{vote.Prepare, r.SecondVote}, r.Floors...)...)
	case *viewState:
		return m.verify(committee, r)
	case *newView:
		return m.verify(committee, r)
	case fetched:
		return epoch.Requests.Verify(m.batch.Requests...)
	}
	return nil
}

func (r Rules) verifyCertificates(committee *vote.Committee, commit *vote.Certificate, prepared []*vote.Certificate) error {
	if commit != nil {
		if err := committee.VerifyKind(commit, r.Floors...); err != nil {
			return err
		}
	}
	for _, cert := range prepared {
		if err := committee.VerifyKind(cert, vote.Prepare); err != nil {
			return err
		}
	}
	return nil
}
