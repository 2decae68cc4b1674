package ledger

import (
	"errors"
	"fmt"
	"slices"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
)

// Ledger is the committed chain in a store, and the speculative blocks after
// it in memory. Only its View is safe for concurrent use.
type Ledger struct {
	View
	store       store.Store
	app         Application
	lineage     *Lineage
	epoch       *membership.Epoch
	committed   Tip
	proof       Proof // of the committed tip
	speculative []*Block
	reader      *ReadOnly
	metas       metaCache
	// density is the writes for each byte of the last batch.
	density float64
	// spared returns the heights of old snapshots whose chunks must stay. It may be nil.
	spared func() []uint64
	// pruneStep is the fewest blocks that are pruned at a time, or 0 if none ever are.
	pruneStep uint64
}

const maxDensity = 1.0 / 32

// Open opens the ledger in a store, which may be empty. It extends the lineage
// with the epochs that the store has, and with each that it commits.
func Open(s store.Store, lineage *Lineage, app Application) (*Ledger, error) {
	l := &Ledger{View: View{s, new(shared)}, store: s, app: app, lineage: lineage}
	l.reader = &ReadOnly{view: l.View, store: s, app: app}
	if err := claimStore(s, lineage.At(0).LatestEra().Network); err != nil {
		return nil, err
	}
	if err := raiseFormat(s); err != nil {
		return nil, err
	}
	if err := lineage.load(s); err != nil {
		return nil, err
	}
	recent, err := loadTail(s)
	if err != nil {
		return nil, err
	}
	l.index.set(recent)
	if err := l.loadTip(); err != nil {
		return nil, err
	}
	if err := l.indexOldDeletions(); err != nil {
		return nil, err
	}
	return l, l.resumeRestore()
}

func (l *Ledger) loadTip() error {
	first := l.lineage.At(0)
	anchor, hasBlocks, tipErr := load(l.store, tipKey, readAnchor)
	roster, pastFirstEpoch, rosterErr := load(l.store, rosterKey, membership.ReadRoster)
	base, _, baseErr := load(l.store, baseKey, (*codec.Reader).Uint)
	l.base.Store(base)
	l.proof, l.speculative, l.metas = anchor.Proof, nil, metaCache{}
	l.committed = Tip{Hash: first.Network}
	if hasBlocks {
		l.committed = Tip{anchor.Header, anchor.Header.Hash()}
	}
	l.epoch = first
	if pastFirstEpoch {
		l.epoch = first.Numbered(l.committed.epochAfter(), roster)
	}
	l.lastDeletion.Store(l.committed.Version)
	oldestErr := l.findOldestState()
	l.reader.publish(Position{l.committed.Header, l.epoch})
	return errors.Join(tipErr, rosterErr, baseErr, oldestErr)
}

// Epoch returns the epoch of the next block to be committed.
func (l *Ledger) Epoch() *membership.Epoch { return l.epoch }

// Proof returns the proof of the last committed block.
func (l *Ledger) Proof() Proof { return l.proof }

// Closed reports whether a speculative block ends the epoch. Nothing can be
// executed until that block is committed or rolled back.
func (l *Ledger) Closed() bool { return len(l.speculative) > 0 && l.Tip().EndsEpoch() }

// Committed returns the last committed block.
func (l *Ledger) Committed() Tip { return l.committed }

// Speculative returns the executed blocks that are not yet committed.
func (l *Ledger) Speculative() []*Block { return l.speculative }

// Tip returns the last executed block.
func (l *Ledger) Tip() Tip {
	if n := len(l.speculative); n > 0 {
		return l.speculative[n-1].Tip
	}
	return l.committed
}

// Execute runs a batch as the next speculative block. The caller has verified
// its requests, and that the ledger is not Closed. An error comes from storage or
// from rules that this program lacks, never from the batch.
func (l *Ledger) Execute(round uint64, instance uint16, batch *request.Batch) (*Block, error) {
	if err := l.epoch.Rules().CheckKnown(); err != nil {
		return nil, err
	}
	parent := l.Tip()
	// Growing these a step at a time costs more than filling them.
	room := int(l.density * float64(len(batch.Raw)))
	b := &Block{Requests: batch, layer: make(store.Layer, room), changes: pager{postings: make([]posting, 0, room)}}
	b.Header = Header{
		Epoch: l.epoch.Number, Height: parent.Height + 1, Round: round, Instance: instance,
		Time: max(parent.Time, batch.Time), Version: parent.Version, Parent: parent.Hash, Batch: batch.Digest,
	}
	view := &overlay{base: l.store, earlier: l.speculative, own: b.layer, metas: &l.metas}
	e := execution{app: l.app, epoch: l.epoch, block: b, view: view}
	if err := e.run(); err != nil {
		return nil, err
	}
	l.speculative = append(l.speculative, b)
	l.density = min(float64(len(b.changes.postings)+len(b.Records))/float64(len(batch.Raw)), maxDensity)
	return b, nil
}

// Rollback undoes the speculative blocks of the round and after.
func (l *Ledger) Rollback(round uint64) {
	l.speculative = slices.DeleteFunc(l.speculative, func(b *Block) bool { return b.Round >= round })
}

// Commit makes final the speculative blocks up to the one that the verified
// certificate signs. It calls committed after each, while that is the last.
func (l *Ledger) Commit(cert vote.Certificate, committed func(*Block)) error {
	last := slices.IndexFunc(l.speculative, func(b *Block) bool { return b.Hash == cert.Digest })
	if last < 0 {
		return fmt.Errorf("block %s is to be committed but was not executed", cert.Digest.Short())
	}
	blocks := slices.Clone(l.speculative[:last+1])
	for i := range blocks {
		proof := Proof{Cert: cert}
		for _, later := range blocks[i+1:] {
			proof.Links = append(proof.Links, later.Header)
		}
		if err := l.commitNext(proof); err != nil {
			return err
		}
		committed(blocks[i])
	}
	return nil
}

// Adopt commits a verified block from elsewhere as the next one. It keeps the
// speculative blocks if the first of them is that block, and otherwise rolls
// them all back.
func (l *Ledger) Adopt(s Sealed) (*Block, error) {
	if s.Header.Parent != l.committed.Hash {
		return nil, fmt.Errorf("block %d is certified but does not follow block %d of this ledger", s.Header.Height, l.committed.Height)
	}
	hash := s.Header.Hash()
	if len(l.speculative) == 0 || l.speculative[0].Hash != hash {
		l.speculative = nil
		b, err := l.executeSealed(s)
		if err != nil {
			return nil, err
		}
		if b.Hash != hash {
			return nil, fmt.Errorf("executing block %d gives hash %s here, but %s was certified: this node's state or application differs from its peers'",
				b.Height, b.Hash.Short(), hash.Short())
		}
	}
	b := l.speculative[0]
	return b, l.commitNext(s.Proof)
}

func (l *Ledger) commitNext(proof Proof) error {
	b := l.speculative[0]
	block := Sealed{Anchor{b.Header, proof}, b.Requests}
	sealed := codec.NewWriter(block.Size())
	block.Encode(sealed)
	stored := store.Write{Key: heightKey(blockPrefix, b.Height), Value: sealed.Data()}
	recent, writes := l.index.get().with(b)
	writes = append(slices.Grow(writes, len(b.changes.pages)+len(b.layer)+5), b.changes.pages...)
	writes = append(writes,
		stored,
		store.Write{Key: heightKey(leavesPrefix, b.Height), Value: codec.Encode(resultIndex{b.Header, b.tree.requests[0], b.tree.validators})},
		store.Write{Key: tipKey, Value: codec.Encode(block.Anchor)})
	if len(b.changes.deletions) > 0 {
		writes = append(writes, b.changes.deletions...)
		l.lastDeletion.Store(b.changes.lastDeletion)
	}
	if len(b.Records) > 0 {
		writes = append(writes, expiryWrite(b))
	}
	var handover Handover
	if b.EndsEpoch() {
		handover = Handover{block.Anchor, b.next.Outline()}
		writes = append(writes, store.Write{Key: heightKey(handoverPrefix, b.Epoch), Value: codec.Encode(handover)})
	}
	for key, value := range b.layer {
		writes = append(writes, store.Write{Key: key, Value: value})
	}
	epoch := l.epoch
	if b.EndsEpoch() {
		epoch = l.epoch.Numbered(b.Epoch+1, *b.next)
	}
	if err := l.reader.apply(Position{b.Header, epoch}, recent, writes, b.copiesIn(stored)); err != nil {
		return err
	}
	l.metas.commit(b.layer)
	b.layer, b.sortedState, b.changes = nil, nil, pager{}
	l.committed, l.proof, l.speculative = b.Tip, proof, slices.Delete(l.speculative, 0, 1)
	if !b.EndsEpoch() {
		return nil
	}
	l.epoch = epoch
	return l.lineage.add(handover)
}

// write stores what belongs to no block.
func (l *Ledger) write(writes ...store.Write) error { return l.store.Apply(l.committed.Height, writes) }
