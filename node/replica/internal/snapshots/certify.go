package snapshots

import (
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica/message"
)

// mostResends is how often the others are asked for their votes, before a snapshot is given up.
const mostResends = 120

// epoch is that of the snapshot that awaits its votes. Its validators sign it, whoever they are now.
func (k *Keeper) epoch() *membership.Epoch { return k.cfg.Lineage.At(k.draft.made.Header.Epoch) }

// sign needs no record in the vote log. Committed blocks fix what it signs, so after a restart
// this validator could only sign the same again.
func (k *Keeper) sign() error {
	epoch := k.epoch()
	seat := epoch.Seat(k.cfg.Self)
	if seat < 0 {
		return nil
	}
	key, found := k.cfg.Key(epoch.Validators[seat].ValidatorKey)
	if !found {
		return nil
	}
	own := epoch.Committee.Sign(key, seat, k.draft.made.Statement())
	k.draft.ownVote = &message.SnapshotVote{Vote: own}
	return k.count(own)
}

// seekVotes sends this validator's vote. A peer that has the certificate already answers with the
// manifest. A member that has no vote asks for the manifest.
func (k *Keeper) seekVotes() {
	k.draft.resends++
	switch {
	case k.draft.resends > mostResends:
		k.Abandon()
	case k.draft.ownVote != nil:
		k.cfg.Send(*k.draft.ownVote, k.cfg.Peers.All()...)
	default:
		k.cfg.Send(message.GetManifest{}, k.cfg.Peers.All()...)
	}
}

// HasCertified reports whether the snapshot at a height, or a later one, is certified here.
func (k *Keeper) HasCertified(height uint64) bool {
	newest := k.Newest()
	return newest != nil && newest.Header.Height >= height
}

// AwaitsVotesOn reports whether the statement is that of the snapshot that is not certified yet.
func (k *Keeper) AwaitsVotesOn(st vote.Statement) bool {
	return k.draft.made != nil && st == k.draft.made.Statement()
}

// OnVote takes an unverified vote.
func (k *Keeper) OnVote(v vote.Vote) error {
	valid := k.AwaitsVotesOn(v.Statement) && k.epoch().Committee.VerifyVote(v) == nil
	if !valid {
		return nil
	}
	return k.count(v)
}

// OnManifest takes the certificate of an unverified manifest, whose statement it awaits votes on.
func (k *Keeper) OnManifest(m *ledger.Manifest) error {
	if valid := m.Verify(k.cfg.Lineage) == nil; !valid {
		return nil
	}
	return k.keep(m.Cert)
}

func (k *Keeper) count(v vote.Vote) error {
	k.draft.votes.Add(v)
	cert := k.draft.votes.Certificate(v.Statement, k.epoch().Committee.Quorum())
	if cert == nil {
		return nil
	}
	return k.keep(*cert)
}

func (k *Keeper) keep(cert vote.Certificate) error {
	manifest := k.draft.made
	manifest.Cert = cert
	if err := k.cfg.Ledger.Keep(manifest); err != nil {
		return err
	}
	// This validator's vote may be the one that the others lack.
	k.cfg.Send(message.Manifest{Manifest: manifest}, k.cfg.Peers.All()...)
	k.cfg.Mark(MarkCertified)
	return k.Reload()
}
