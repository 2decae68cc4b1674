package geobft

import (
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/pbft"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// The first byte of a message. The lower numbers are those of the core and the merger.
const (
	tagShare        = 13
	tagAsk          = 14
	tagRemoteVote   = 15
	tagRemoteChange = 16
	tagEndorsement  = 17
)

// share is a batch with its cluster's commit certificate.
type share struct {
	cert  *vote.Certificate
	batch *request.Batch
	// direct says that it was sent in the normal way. A lie can only spare a
	// primary whose batch did arrive.
	direct bool
}

func (m share) Encode(w *codec.Writer) {
	w.Byte(tagShare)
	m.write(w)
}

// Payload implements consensus.Carrier.
func (m share) Payload() *request.Batch { return m.batch }

func (m share) write(w *codec.Writer) {
	m.cert.Encode(w)
	m.batch.Encode(w)
	w.Bool(m.direct)
}

func readShare(r *codec.Reader) share {
	return share{new(vote.ReadCertificate(r)), request.ReadBatch(r), r.Bool()}
}

func (m share) String() string {
	kind := "share"
	if !m.direct {
		kind = "recovered-share"
	}
	return fmt.Sprintf("%s i%d r%d with %d requests", kind, m.cert.Instance, m.cert.Round, len(m.batch.Requests))
}

// Falsify puts another batch under the certificate, or under one that the faulty
// validators have made by themselves.
func (m share) Falsify(l consensus.Liar) consensus.Message {
	m.batch = l.Batch(m.batch)
	if l.Choose(3) > 0 {
		st := m.cert.Statement
		st.Digest = m.batch.Digest
		m.cert = l.Certify(st)
	}
	return m
}

// ask asks the replicas of our own cluster for another's batches.
type ask struct {
	cluster uint16
	round   uint64
}

func (m ask) Encode(w *codec.Writer) {
	w.Byte(tagAsk)
	w.Uint(uint64(m.cluster))
	w.Uint(m.round)
}

func (m ask) String() string { return fmt.Sprintf("ask i%d r%d", m.cluster, m.round) }

// remoteVote is the paper's DRvc.
type remoteVote struct{ vote.Vote }

func (m remoteVote) Encode(w *codec.Writer) {
	w.Byte(tagRemoteVote)
	m.Vote.Encode(w)
}

// remoteChange is the paper's Rvc: a quorum of one cluster's remote votes, with
// one number and against one cluster. Their rounds may differ.
type remoteChange struct{ votes []vote.Vote }

func (m remoteChange) number() uint64 { return m.votes[0].View }

func (m remoteChange) Encode(w *codec.Writer) {
	w.Byte(tagRemoteChange)
	codec.WriteList(w, m.votes, vote.Vote.Encode)
}

func readRemoteChange(r *codec.Reader) remoteChange {
	m := remoteChange{codec.ReadList(r, vote.MaxValidators, vote.ReadVote)}
	if len(m.votes) == 0 {
		r.Fail("a remote view change without votes")
	}
	return m
}

func (m remoteChange) String() string {
	return fmt.Sprintf("remote-view-change of i%d, number %d", m.votes[0].Instance, m.number())
}

// Falsify claims the next request, on the sender's word alone.
func (m remoteChange) Falsify(l consensus.Liar) consensus.Message {
	s := m.votes[0].Statement
	s.View++
	return remoteChange{[]vote.Vote{l.Sign(s)}}
}

func decode(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
	r := codec.NewReader(data)
	var m consensus.Message
	switch r.Byte() {
	case tagShare:
		m = readShare(r)
	case tagAsk:
		m = ask{vote.ReadInstance(r), vote.ReadCounter(r)}
	case tagRemoteVote:
		m = remoteVote{vote.ReadVote(r)}
	case tagRemoteChange:
		m = readRemoteChange(r)
	case tagEndorsement:
		m = endorsement{vote.ReadPartial(r)}
	default:
		return pbft.Decode(epoch, data)
	}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	return m, verify(epoch, m)
}

func verify(epoch *membership.Epoch, m consensus.Message) error {
	switch m := m.(type) {
	case share:
		return m.verify(epoch)
	case remoteVote:
		return verifyRemoteVote(epoch.Committee, m.Vote)
	case remoteChange:
		return m.verify(epoch.Committee)
	}
	return nil
}

// verify requires a commit certificate. A batch that is only prepared can still be replaced in a
// view change of its cluster, after the other clusters have executed it.
func (m share) verify(epoch *membership.Epoch) error {
	if m.cert.Digest != m.batch.Digest {
		return errors.New("a shared batch does not match its certificate")
	}
	if err := epoch.Committee.VerifyKind(m.cert, vote.Commit); err != nil {
		return err
	}
	// The source's quorum should have checked these. But a faulty region could
	// otherwise forge the approvals of all members, and so take over the network.
	return epoch.Requests.Verify(m.batch.Requests...)
}

func (m remoteChange) verify(committee *vote.Committee) error {
	first := m.votes[0]
	requester := committee.Cluster(committee.ClusterOf(first.Signer))
	if len(m.votes) < requester.Quorum() {
		return errors.New("a remote view change lacks its cluster's quorum")
	}
	for i, v := range m.votes {
		// With the signers in rising order, none is counted twice.
		outOfOrder := i > 0 && v.Signer <= m.votes[i-1].Signer
		if !requester.Has(v.Signer) || v.Instance != first.Instance || v.View != first.View || outOfOrder {
			return errors.New("the votes of a remote view change do not belong together")
		}
		if err := verifyRemoteVote(committee, v); err != nil {
			return err
		}
	}
	return nil
}

func verifyRemoteVote(committee *vote.Committee, v vote.Vote) error {
	accused := committee.Cluster(v.Instance)
	expected := vote.Statement{Kind: vote.Remote, Instance: v.Instance, View: v.View, Round: v.Round}
	if v.Statement != expected || accused == nil || accused.Has(v.Signer) {
		return errors.New("a malformed remote vote")
	}
	return committee.VerifyVote(v)
}
