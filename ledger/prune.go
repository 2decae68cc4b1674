package ledger

import (
	"errors"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger/store"
)

// Pruner deletes old blocks with their history and expired records, a little at
// a time. The state is not touched.
type Pruner struct {
	l    *Ledger
	base uint64
	// The parts that are left to do, each until its start is "".
	blocks, requests, records, pages, index, deletions keyRange
}

// Prune gives up the blocks up to a height. The caller holds a certified snapshot
// at that height or later, so that a peer which needs them can still catch up.
func (l *Ledger) Prune(height uint64) (*Pruner, error) {
	height = max(height, l.Base())
	l.base.Store(height)
	if err := l.findOldestState(); err != nil {
		return nil, err
	}
	return &Pruner{
		l: l, base: height, pages: within(pagePrefix), index: within(indexPrefix), deletions: within(deletionPrefix),
		requests: keyRange{savedRequestPrefix, heightKey(savedRequestPrefix, uint64(l.committed.Time))},
		blocks:   keyRange{blockPrefix, heightKey(blockPrefix, height+1)},
		records:  keyRange{expiryPrefix, heightKey(expiryPrefix, uint64(l.committed.Time))},
	}, l.write(numberWrite(baseKey, height))
}

// Advance does a bounded amount of work, and reports whether all is done.
func (p *Pruner) Advance() (done bool, err error) {
	switch {
	case p.blocks.start != "":
		return false, p.sweepBlocks()
	case p.requests.start != "":
		return false, p.l.sweep(&p.requests, func(string, []byte) bool { return true })
	case p.records.start != "":
		return false, p.sweepRecords()
	case p.pages.start != "":
		return false, p.l.sweep(&p.pages, p.old)
	case p.index.start != "":
		return false, p.l.sweep(&p.index, p.old)
	case p.deletions.start != "":
		return false, p.l.sweep(&p.deletions, p.old)
	}
	return true, nil
}

func (p *Pruner) sweepBlocks() (err error) {
	sweepErr := p.l.sweep(&p.blocks, func(_ string, block []byte) bool {
		if saved := requestsToSave(block, p.l.committed.Time); len(saved) > 0 && err == nil {
			err = p.l.write(saved...)
		}
		return err == nil
	})
	return errors.Join(sweepErr, err)
}

// old takes an entry that starts with the height of its last block.
func (p *Pruner) old(_ string, entry []byte) bool { return codec.NewReader(entry).Uint() <= p.base }

// sweepRecords deletes the records before their index, so none is orphaned.
func (p *Pruner) sweepRecords() (err error) {
	sweepErr := p.l.sweep(&p.records, func(key string, ids []byte) bool {
		height := lastNumber(key)
		if height <= p.base && err == nil {
			err = recordsOf(p.l.store, height, ids, func(key string, _ []byte) error { return p.l.write(store.Write{Key: key}) })
		}
		return height <= p.base && err == nil
	})
	return errors.Join(sweepErr, err)
}
