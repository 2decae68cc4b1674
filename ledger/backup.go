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
	if version, ok := strings.CutPrefix(string(line), backupMagic); !ok {
		return nil, errors.New("not a backup")
	} else if version != backupFormat {
		return nil, fmt.Errorf("backup format %.8q is newer than this program's; upgrade quorate", strings.TrimSpace(version))
	}
	genesis, err = readField(r)
	for err == nil {
		if _, end := r.Peek(1); errors.Is(end, io.EOF) {
			return genesis, nil
		}
		key, keyErr := readField(r)
		value, valueErr := readField(r)
		err = errors.Join(keyErr, valueErr)
		if err == nil && (string(key) < store.First || string(key) >= store.Last) {
			err = errors.New("a key is out of range")
		} else if err == nil {
			if err := visit(inCurrentFormat(store.Write{Key: string(key), Value: value})); err != nil {
				return nil, err
			}
		}
	}
	return nil, fmt.Errorf("the backup is damaged or cut short: %w", err)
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
