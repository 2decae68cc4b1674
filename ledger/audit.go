package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"iter"

	"github.com/quorate-net/quorate/internal/store"
	"github.com/quorate-net/quorate/membership"
)

// Audit checks a whole ledger against its genesis. It verifies each block's
// certificate and requests, executes the chain again into scratch, an empty
// store, and then requires the two stores to be equal, key for key.
func Audit(audited store.Reader, scratch store.Store, epoch *membership.Epoch, app Application, progress func(height, of uint64) error) (Tip, error) {
	if found, err := checkIdentity(audited, epoch.Network); err != nil {
		return Tip{}, err
	} else if !found {
		return Tip{}, errors.New("the store holds no ledger")
	}
	last, _, err := load(audited, tipKey, ReadHeader)
	if err != nil {
		return Tip{}, err
	}
	replay, err := Open(scratch, epoch, app)
	if err != nil {
		return Tip{}, err
	}
	for height := uint64(1); height <= last.Height; height++ {
		if err := replay.auditBlock(View{audited}, height); err != nil {
			return Tip{}, fmt.Errorf("block %d fails the audit: %w", height, err)
		}
		if err := progress(height, last.Height); err != nil {
			return Tip{}, err
		}
	}
	return replay.committed, compare(audited, scratch)
}

func (l *Ledger) auditBlock(audited View, height uint64) error {
	block, found, err := audited.Block(height)
	if err != nil {
		return err
	} else if !found {
		return errors.New("it is missing")
	}
	if err := block.Verify(l.epoch.Committee); err != nil {
		return err
	}
	if err := l.epoch.Requests.Verify(block.Batch.Requests...); err != nil {
		return err
	}
	_, err = l.Adopt(block)
	return err
}

func compare(audited, replayed store.Reader) error {
	const first, last = "\x01", "\xff"
	var replayErr, differs error
	next, stop := iter.Pull2(func(yield func(string, []byte) bool) { replayErr = replayed.Scan(first, last, yield) })
	defer stop()
	err := audited.Scan(first, last, func(key string, value []byte) bool {
		switch wantKey, want, ok := next(); {
		case ok && wantKey < key:
			differs = fmt.Errorf("%s is missing", describe(wantKey))
		case !ok || wantKey > key:
			differs = fmt.Errorf("%s was written by no block", describe(key))
		case !bytes.Equal(value, want):
			differs = fmt.Errorf("%s is not what the blocks give", describe(key))
		}
		return differs == nil
	})
	if key, _, ok := next(); ok && err == nil && differs == nil {
		differs = fmt.Errorf("%s is missing", describe(key))
	}
	if err := errors.Join(err, replayErr); err != nil {
		return err
	}
	return differs
}

func describe(key string) string {
	switch key[:1] {
	case statePrefix:
		return fmt.Sprintf("the value of key %.80q", key[1:])
	case changePrefix:
		return fmt.Sprintf("the history entry %.80q", key[1:])
	case recordPrefix:
		return fmt.Sprintf("the record of request %x", key[1:])
	}
	return fmt.Sprintf("the stored entry %.80q", key)
}
