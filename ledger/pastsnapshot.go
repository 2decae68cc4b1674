package ledger

import (
	"errors"
	"math"
	"sort"

	"github.com/quorate-net/quorate/internal/codec"
)

type storedEntry struct {
	key   string
	value []byte
}

// inSnapshot looks a key up in the oldest state.
func (p *past) inSnapshot(key string) (kv KeyValue, found bool, err error) {
	stored := statePrefix + key
	index, err := p.chunkOf(stored)
	if err == nil && index >= 0 && (p.chunk == nil || index != p.chunkIndex) {
		err = p.loadChunk(index)
	}
	if err != nil || index < 0 {
		return kv, false, err
	}
	i := sort.Search(len(p.chunk), func(i int) bool { return p.chunk[i].key >= stored })
	if i == len(p.chunk) || p.chunk[i].key != stored {
		return kv, false, nil
	}
	kv, err = codec.Decode(p.chunk[i].value, readEntry)
	kv.Key = key
	return kv, true, err
}

// chunkOf returns the index of the last chunk that starts at or before a key, or -1.
func (p *past) chunkOf(key string) (index int, err error) {
	later := sort.Search(len(p.oldest.firstKeys), func(index int) bool {
		first, readErr := p.firstKeyOf(index)
		err = errors.Join(err, readErr)
		return first > key || followsState(first)
	})
	return later - 1, err
}

func (p *past) firstKeyOf(index int) (string, error) {
	if known := p.oldest.firstKeys[index].Load(); known != nil {
		return *known, nil
	}
	r, err := p.readChunk(index)
	if err != nil {
		return "", err
	}
	first := r.Text(math.MaxInt32)
	p.oldest.firstKeys[index].Store(&first)
	return first, nil
}

func (p *past) readChunk(index int) (*codec.Reader, error) {
	p.detours += chunkDetours
	data, err := p.Chunk(p.oldest.height, index)
	if data == nil {
		return nil, errors.Join(err, ErrBadChunk)
	}
	return codec.NewReader(data), nil
}

func (p *past) loadChunk(index int) error {
	r, err := p.readChunk(index)
	if err != nil {
		return err
	}
	p.chunk, p.chunkIndex = nil, index
	for r.More() {
		entry := storedEntry{r.Text(math.MaxInt32), r.Bytes()}
		if followsState(entry.key) {
			break
		}
		p.chunk = append(p.chunk, entry)
	}
	return r.Err()
}

// followsState reports whether a snapshot has a key after the state, although it may sort before.
func followsState(key string) bool {
	return key == "" || key[:1] != governPrefix && key[:1] != statePrefix
}
