package ledger

import (
	"encoding/binary"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

// format is the version of the layout below.
const format = 1

// The first byte of a key says what it holds.
const (
	identityKey  = "i" // format and network id
	tipKey       = "t" // the last header
	blockPrefix  = "b" // height: header, proof and batch
	leavesPrefix = "l" // height: the leaves of the result tree
	recordPrefix = "r" // request id: where it executed, and its results
	statePrefix  = "s" // key: version and value
	changePrefix = "h" // key and version: one change of the key
)

func heightKey(prefix string, height uint64) string {
	return string(binary.BigEndian.AppendUint64([]byte(prefix), height))
}

func recordKey(id sig.Hash) string { return recordPrefix + string(id[:]) }

// changeKey puts the length first, so that one key's changes lie together.
func changeKey(key string, version uint64) string {
	var room [64]byte
	buf := binary.AppendUvarint(append(room[:0], changePrefix...), uint64(len(key)))
	return string(binary.BigEndian.AppendUint64(append(buf, key...), version))
}

func encodeEntry(e Entry) []byte {
	w := codec.NewWriter(len(e.Value) + 6)
	w.Uint(e.Version)
	w.Raw(e.Value)
	return w.Data()
}

func readEntry(r *codec.Reader) Entry { return Entry{Version: r.Uint(), Value: r.Rest()} }

type identity struct {
	format  uint64
	network sig.Hash
}

func (i identity) Encode(w *codec.Writer) {
	w.Uint(i.format)
	i.network.Encode(w)
}
