package node

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"time"

	"github.com/quorate-net/quorate/api/diagnosis"
	"github.com/quorate-net/quorate/api/httpapi"
	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/internal/version"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica"
)

// backend is the node as the HTTP API sees it.
type backend struct{ *Node }

func (b backend) View() ledger.View        { return b.view }
func (b backend) Epoch() *membership.Epoch { return b.epoch() }

func (b backend) AwaitHeight(ctx context.Context, wanted uint64) (height uint64, err error) {
	for {
		grown := b.grown.wait()
		height = b.status.Load().Committed.Height
		if height >= wanted {
			return height, ctx.Err()
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return height, ctx.Err()
		case <-b.ctx.Done():
			return height, httpapi.ErrStopping
		}
	}
}

func (b backend) Backup(ctx context.Context, w io.Writer) error {
	genesis, err := textfile.FormatJSON(b.genesis)
	if err != nil {
		return err
	}
	if b.status.Load().NotReady == "" {
		fresh, cancel := context.WithTimeout(ctx, freshnessWait)
		_ = b.AwaitFresh(fresh) // a node that cannot tell is still worth a backup
		cancel()
	}
	type moment struct {
		frozen      store.Frozen
		unconfirmed []ledger.Unconfirmed
		err         error
	}
	// The wait does not end with the caller's, or nobody would release the store.
	m, err := onLoop(b.ctx, b.Node, 0, func(time.Time) moment {
		frozen, err := b.store.Freeze()
		return moment{frozen, b.replica.Unconfirmed(), err}
	})
	if err := cmp.Or(err, m.err); err != nil {
		return err
	}
	defer m.frozen.Release()
	return ledger.WriteBackup(w, genesis, ledger.WithUnconfirmed(m.frozen, m.unconfirmed))
}

func (b backend) Draining() bool { return b.draining.Load() }

func (b backend) Status() rpc.Status {
	s := b.status.Load()
	epoch, self := s.Epoch, s.Epoch.WithPeerID(b.card.PeerID)
	status := rpc.Status{
		Name: b.card.Name, Role: membership.Observer.String(), Region: cmp.Or(self, &b.card.Member).Region,
		Network: epoch.LatestEra().Network.String(), Protocol: epoch.Protocol, Epoch: epoch.Number, View: s.View, Primary: epoch.Validators[s.Primary].Name,
		Height: s.Committed.Height, Hash: s.Committed.Hash.String(), Pruned: b.view.Base(), Pending: s.Pending, Clients: b.sessions.count(),
		Version: version.Release, Time: time.Now().UTC(), Addrs: b.Addrs(), Peers: []rpc.PeerStatus{},
	}
	status.Reason = b.NotReady()
	status.Ready = status.Reason == ""
	status.Rules, status.FragileRegions = epoch.Rules().Version, epoch.FragileRegions()
	status.Turn, status.Timeout = rpc.MillisOf(s.Turn), rpc.MillisOf(s.Timeout)
	for _, slow := range s.SlowMembers {
		status.Slow = append(status.Slow, rpc.SlowMember{
			Name: slow.Name, Waited: rpc.MillisOf(slow.Waited), Tolerated: rpc.MillisOf(slow.Tolerated), Replaced: slow.Replaced,
		})
	}
	if s.Committed.Height > 0 {
		status.LedgerTime = time.UnixMilli(s.Committed.Time).UTC()
	}
	status.Seated = b.lineage.Latest().Seat(b.card.PeerID) >= 0
	if s.Voting {
		status.Role = membership.Validator.String()
	}
	for _, peer := range s.Peers {
		about := b.net.About(peer.PeerID)
		p := rpc.PeerStatus{
			Voting: peer.Said.Voting, Epoch: peer.Said.Epoch, Version: about.Release, ClockSkew: about.Skew.Milliseconds(),
			Name: peer.Name, Region: peer.Region, Role: peer.Role.String(), Height: peer.Said.Height, View: peer.Said.View,
			Problem: b.net.Problem(peer.PeerID), BytesSent: b.net.BytesSent(peer.PeerID),
			RoundTrip: rpc.MillisOf(peer.RoundTrip), Turn: rpc.MillisOf(peer.Turn), Troubles: rpc.ReadTroubles(about.Notice),
		}
		if p.Problem == "" && !peer.Heard {
			p.Problem = "it has gone silent"
		}
		p.Connected = p.Problem == ""
		if p.Connected && about.Relay != "" {
			p.Relay = b.nameOf(about.Relay)
		}
		status.Peers = append(status.Peers, p)
	}
	for _, e := range s.Evidence {
		status.Evidence = append(status.Evidence, showEvidence(e))
	}
	b.addTroubles(&status)
	status.Margin = diagnosis.Margin(status)
	status.Upgrade = diagnosis.UpgradeWaiting(status)
	status.Findings = diagnosis.Findings(status)
	status.Diagnosis = diagnosis.Sentence(status, status.Findings)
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

func (b backend) AwaitFresh(ctx context.Context) error {
	err := b.awaitBarrier(ctx, func(time.Time) *replica.Barrier { return b.replica.BeginOwnRead() })
	if errors.Is(err, replica.ErrMustOrder) {
		_, err = b.packer.Do(ctx, nil)
	}
	return err
}

func (b backend) Read(ctx context.Context, txn []byte) (result ledger.Result, height uint64, err error) {
	if err := b.readLoad.running.Acquire(ctx, 1); err != nil {
		return ledger.Result{}, 0, err
	}
	defer b.readLoad.running.Release(1)
	defer b.noteEffort(time.Now())
	at, results, err := b.readOnly.Run(ctx, b.packer.Account(), [][]byte{txn})
	if err != nil {
		return ledger.Result{}, 0, err
	}
	return results[0], at.Height, nil
}

// freshnessWait is how long a backup waits for this node to have the network's present.
const freshnessWait = 2 * time.Second
