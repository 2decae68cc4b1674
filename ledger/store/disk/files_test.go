package disk

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"
)

type countedFile struct {
	*bytes.Reader
	reads int
}

func (*countedFile) Close() error { return nil }

func (f *countedFile) ReadAt(p []byte, at int64) (int, error) {
	f.reads++
	return f.Reader.ReadAt(p, at)
}

func TestReadingAheadChangesNoResult(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	rng, data := rand.New(source), make([]byte, 1<<20)
	_, _ = source.Read(data)
	file, plain := &countedFile{Reader: bytes.NewReader(data)}, bytes.NewReader(data)
	ahead := &readAhead{Reader: file}
	const reads = 5000
	var at int64
	for range reads {
		size := 1 + rng.IntN(4<<10)
		if rng.IntN(50) == 0 || at > int64(len(data)) {
			at, size = rng.Int64N(int64(len(data))), 1+rng.IntN(2*readAheadBytes)
		}
		got, want := make([]byte, size), make([]byte, size)
		n, err := ahead.ReadAt(got, at)
		if wantN, wantErr := plain.ReadAt(want, at); n != wantN || !errors.Is(err, wantErr) || !bytes.Equal(got, want) {
			t.Fatalf("%d bytes at %d: got %d and %v, want %d and %v, or the bytes differ", size, at, n, err, wantN, wantErr)
		}
		at += int64(size)
	}
	if file.reads > reads/4 {
		t.Errorf("%d reads took %d of the file", reads, file.reads)
	}
}
