package ledger

import (
	"bufio"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger/store"
)

// A backup is gzip, whose checksum catches damage, around a first line, the
// genesis, and each key and value of the store with its length.
const (
	backupMagic  = "quorate backup "
	backupFormat = "1\n"
	maxField     = 32 << 20
)

// WriteBackup writes a store that does not change meanwhile.
func WriteBackup(out io.Writer, genesis []byte, from store.Reader) error {
	if err := checkNotRestoring(from); err != nil {
		return err
	}
	zipped, err := gzip.NewWriterLevel(out, gzip.BestSpeed)
	if err != nil {
		return err
	}
	var w codec.Writer
	w.Raw([]byte(backupMagic + backupFormat))
	w.Bytes(genesis)
	scanErr := from.Scan(store.First, store.Last, func(key string, value []byte) bool {
		w.Text(key)
		w.Bytes(value)
		_, err = zipped.Write(w.Data())
		w.Reset()
		return err == nil
	})
	// Without the gzip trailer, a backup that failed cannot pass for a whole one.
	if err := errors.Join(scanErr, err); err != nil {
		return err
	}
	return zipped.Close()
}

// ReadBackup passes each key and value to visit, and returns the genesis.
func ReadBackup(in io.Reader, visit func(store.Write) error) (genesis []byte, err error) {
	unzipped, err := gzip.NewReader(in)
	if err != nil {
		return nil, fmt.Errorf("not a backup: %w", err)
	}
	r := bufio.NewReader(unzipped)
	line, _ := r.ReadSlice('\n')
	version, isBackup := strings.CutPrefix(string(line), backupMagic)
	if !isBackup {
		return nil, errors.New("not a backup")
	}
	if version != backupFormat {
		return nil, fmt.Errorf("backup format %.8q is newer than this program's; upgrade quorate", strings.TrimSpace(version))
	}
	genesis, err = readField(r)
	if err != nil {
		return nil, damagedBackup(err)
	}
	for !atEnd(r) {
		entry, err := readBackupEntry(r)
		if err != nil {
			return nil, damagedBackup(err)
		}
		for _, w := range inCurrentFormat(entry) {
			if err := visit(w); err != nil {
				return nil, err
			}
		}
	}
	return genesis, nil
}

func damagedBackup(cause error) error {
	return fmt.Errorf("the backup is damaged or cut short: %w", cause)
}

func atEnd(r *bufio.Reader) bool {
	_, err := r.Peek(1)
	return errors.Is(err, io.EOF)
}

func readBackupEntry(r *bufio.Reader) (store.Write, error) {
	key, keyErr := readField(r)
	value, valueErr := readField(r)
	if err := errors.Join(keyErr, valueErr); err != nil {
		return store.Write{}, err
	}
	if string(key) < store.First || string(key) >= store.Last {
		return store.Write{}, errors.New("a key is out of range")
	}
	return store.Write{Key: string(key), Value: value}, nil
}

func readField(r *bufio.Reader) ([]byte, error) {
	size, err := binary.ReadUvarint(r)
	if err != nil {
		return nil, err
	} else if size > maxField {
		return nil, errors.New("an entry is too large")
	}
	field := make([]byte, size)
	_, err = io.ReadFull(r, field)
	return field, err
}

// Reach is how far a backup's chain goes.
type Reach struct {
	// Last is its last block. The final Unconfirmed ones lack a certificate.
	Last        Header
	Unconfirmed int
}

// Note takes a backup's entries in their order, which has the committed tip before the blocks after it.
func (r *Reach) Note(entry store.Write) error {
	switch {
	case entry.Key == tipKey:
		tip, err := codec.Decode(entry.Value, readAnchor)
		r.Last = tip.Header
		return err
	case strings.HasPrefix(entry.Key, unconfirmedPrefix):
		u, err := codec.Decode(entry.Value, readUnconfirmed)
		if u.Header.Height == r.Last.Height+1 && (r.Last.Height == 0 || u.Header.Parent == r.Last.Hash()) {
			r.Last = u.Header
			r.Unconfirmed++
		}
		return err
	}
	return nil
}
