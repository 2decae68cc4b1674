package node

import (
	"context"
	"encoding/hex"

	"github.com/quorate-net/quorate/internal/api"
	"github.com/quorate-net/quorate/internal/packer"
	"github.com/quorate-net/quorate/internal/replica"
	"github.com/quorate-net/quorate/internal/rpc"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
)

// backend is the node as the HTTP API sees it.
type backend struct{ *Node }

func (b backend) Packer() *packer.Packer[*ledger.Record] { return b.packer }
func (b backend) View() ledger.View                      { return b.view }
func (b backend) Epoch() *membership.Epoch               { return b.epoch }

func (b backend) RequestState(ctx context.Context, id sig.Hash) (api.RequestState, error) {
	return b.requestState(ctx, id)
}

func (b backend) Status() rpc.Status {
	s, epoch := b.status.Load(), b.epoch
	self := epoch.Members[s.Self]
	status := rpc.Status{
		Name: self.Name, Role: "validator", Region: self.Region, Network: epoch.Network.String(), Protocol: epoch.Protocol,
		Epoch: epoch.Number, View: s.View, Primary: epoch.Members[s.Primary].Name,
		Height: s.Committed.Height, Hash: s.Committed.Hash.String(), Pending: s.Pending,
		Ready: s.NotReady == "", Reason: s.NotReady, Addrs: b.Addrs(), Peers: []rpc.PeerStatus{},
	}
	for i, m := range epoch.Members {
		if i == s.Self {
			continue
		}
		p := rpc.PeerStatus{Name: m.Name, Region: m.Region, Height: s.Peers[i].Height, View: s.Peers[i].View, Problem: b.net.Problem(m.PeerID)}
		if p.Problem == "" && !s.Peers[i].Heard {
			p.Problem = "it has gone silent"
		}
		p.Connected = p.Problem == ""
		status.Peers = append(status.Peers, p)
	}
	for _, e := range s.Evidence {
		status.Evidence = append(status.Evidence, showEvidence(e))
	}
	return status
}

func showEvidence(e replica.Evidence) rpc.Evidence {
	a, b := e.First, e.Second
	return rpc.Evidence{
		Validator: e.Validator, Epoch: e.Epoch, Kind: a.Kind.String(), Instance: a.Instance, View: a.View, Round: a.Round,
		Digests:    [2]string{a.Digest.String(), b.Digest.String()},
		Signatures: [2]string{hex.EncodeToString(a.Sig[:]), hex.EncodeToString(b.Sig[:])},
	}
}
