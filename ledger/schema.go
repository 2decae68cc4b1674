package ledger

import (
	"encoding/binary"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/store"
)

// format is the version of the layout below, and of the store's. Format 1 has the same
// keys and values, in a store that keeps large values in line.
const format = 2

// The first byte of a key says what it holds.
const (
	identityKey    = "i" // format and network id
	tipKey         = "t" // the last header, with its proof
	blockPrefix    = "B" // height: header, proof and batch
	pagePrefix     = "D" // version and number: some changes of one block
	handoverPrefix = "e" // epoch: how it ended

	// A snapshot holds these.
	statePrefix  = "s"  // key: version and value
	sidePrefix   = "t/" // name: a side record
	governPrefix = "g"
	agendaKey    = "ga" // the proposals
	rosterKey    = "gr" // the roster, after the first epoch
	recordPrefix = "r"  // request id: where it executed, and its results
	leavesPrefix = "l"  // height: the leaves of the result tree
	expiryPrefix = "x"  // time and height: the records that may go after that time

	// These differ between nodes.
	baseKey        = "p" // the height up to which blocks and changes may be missing
	indexPrefix    = "h" // bucket and version: the pages up to there that hold its keys
	indexedKey     = "j" // the version up to which the index is stored
	manifestPrefix = "m" // height: a certified snapshot
	chunkPrefix    = "c" // height and index: a part of a snapshot
	restoringKey   = "n" // the snapshot that is replacing the state

	deletionPrefix     = "d" // key: its last deletion
	unindexedKey       = "k" // the version from which deletions are not indexed yet
	savedRequestPrefix = "q" // time and id: a request whose block is pruned, until its record may go
	unconfirmedPrefix  = "u" // height: a speculative block that came with a backup, or awaits its decree
)

func heightKey(prefix string, height uint64) string {
	return string(binary.BigEndian.AppendUint64([]byte(prefix), height))
}

// pairKey is the key of two numbers, in their order.
func pairKey(prefix string, a, b uint64) string { return heightKey(heightKey(prefix, a), b) }

// lastNumber reads the number that ends a key.
func lastNumber(key string) uint64 {
	var number [8]byte
	copy(number[:], key[max(0, len(key)-len(number)):])
	return binary.BigEndian.Uint64(number[:])
}

func recordKey(id sig.Hash) string { return recordPrefix + request.SortKey(id) }

func numberWrite(key string, n uint64) store.Write {
	return store.Write{Key: key, Value: binary.AppendUvarint(nil, n)}
}

type identity struct {
	format  uint64
	network sig.Hash
}

func (i identity) Encode(w *codec.Writer) {
	w.Uint(i.format)
	i.network.Encode(w)
}
