package ledger

import (
	"errors"
	"slices"

	"github.com/quorate-net/quorate/ledger/store"
)

// overlay reads the store through the layers of uncommitted blocks, while one block executes.
//
// A scan is charged for the keys that it finds, not for the deleted ones that it passes.
// So all that stays the same from one scan to the next is read through store.Remember.
// From the top, a scan merges:
//
//	recent    the block's latest writes
//	settled   its earlier ones, which no failing transaction can undo
//	lower     the speculative blocks, and the store's writes that await the disk
//	          the disk
type overlay struct {
	base    store.Store
	earlier []*Block
	own     store.Layer
	metas   *metaCache

	// The rest is unset until the block's first scan, so most blocks pay nothing for it.
	recent, settled store.Sorted
	// changed has the keys of own that recent does not show yet.
	changed                []string
	scanSettled, scanLower store.ScanFunc
}

// maxRecent bounds the writes of earlier transactions that each scan passes afresh.
const maxRecent = 4096

// stateKeys are the application's keys and side records. The tipKey lies between them, but no scan covers it.
var stateKeys = keyRange{statePrefix, store.PrefixEnd(sidePrefix)}

func (o *overlay) Get(key string) ([]byte, error) {
	if value, written := o.uncommitted(key); written {
		return value, nil
	}
	return o.base.Get(key)
}

func (o *overlay) uncommitted(key string) (value []byte, written bool) {
	if value, ok := o.own[key]; ok {
		return value, true
	}
	for _, b := range slices.Backward(o.earlier) {
		if value, ok := b.layer[key]; ok {
			return value, true
		}
	}
	return nil, false
}

// cachedMeta is metaCache.get for a key that no uncommitted block has written.
func (o *overlay) cachedMeta(key string) (meta Meta, valueSize int, cached bool) {
	if _, written := o.uncommitted(key); written || o.metas == nil {
		return Meta{}, 0, false
	}
	return o.metas.get(key)
}

// Scan does not see the writes that are made during it.
func (o *overlay) Scan(start, end string, visit store.Visit) error {
	if start < stateKeys.start || end > stateKeys.end {
		return errors.New("a block can scan only the application's keys")
	}
	if o.scanLower == nil {
		o.prepareScans()
	}
	o.sortChanges()
	var getErr error
	err := o.recent.Over(o.scanSettled)(start, end, func(key string, value []byte) bool {
		// An entry holds at least its version, so this stands for a large one on the disk.
		if len(value) == 0 {
			value, getErr = o.base.Get(key)
		}
		return getErr == nil && visit(key, value)
	})
	return errors.Join(err, getErr)
}

func (o *overlay) prepareScans() {
	unflushed, disk := o.base.Unmerged(stateKeys.start, stateKeys.end)
	layers := []store.Sorted{unflushed}
	for _, b := range o.earlier {
		if b.sortedState == nil {
			b.sortedState = store.Within(stateKeys.start, stateKeys.end, b.layer)
		}
		layers = append(layers, b.sortedState)
	}
	o.scanLower = rememberOver(store.Flatten(layers...), store.Remember(disk))
	o.scanSettled = o.scanLower
	o.recent = store.Within(stateKeys.start, stateKeys.end, o.own)
}

// rememberOver lays a layer over a scan that remembers, and gives another such scan.
func rememberOver(layer store.Sorted, below store.ScanFunc) store.ScanFunc {
	if len(layer) == 0 {
		return below
	}
	return store.Remember(layer.Over(below))
}

// noteChange must be called for each of the application's keys that changes in own.
func (o *overlay) noteChange(key string) {
	if o.scanLower != nil {
		o.changed = append(o.changed, key)
	}
}

func (o *overlay) sortChanges() {
	o.recent = o.recent.Updated(o.own, o.changed)
	o.changed = o.changed[:0]
}

// settle may be called when no write in own can be undone any more. Before that, a key
// may yet leave own, which recent could not express if settled had the key.
func (o *overlay) settle() {
	if len(o.recent)+len(o.changed) <= maxRecent {
		return
	}
	o.sortChanges()
	o.settled = store.Flatten(o.settled, o.recent)
	o.recent = nil
	o.scanSettled = rememberOver(o.settled, o.scanLower)
}
