// Package store is the ordered key-value storage beneath the ledger. It is not an API for
// other programs.
package store

// Write sets a key, or deletes it if Value is nil.
type Write struct {
	Key   string
	Value []byte
}

// Visit receives keys in order until it returns false. It may keep the value,
// but not change it.
type Visit func(key string, value []byte) bool

// ScanFunc is the Scan of a Reader.
type ScanFunc func(start, end string, visit Visit) error

// Reader reads from a store.
type Reader interface {
	// Get returns nil for a missing key. The value must not be changed.
	Get(key string) ([]byte, error)
	// Scan visits one consistent view of the keys from start up to, but not
	// including, end.
	Scan(start, end string, visit Visit) error
}

// Store takes the writes of one block after another. It may keep recent ones
// in memory, but a crash only ever loses whole blocks from the end.
type Store interface {
	Reader
	// Apply makes the writes of the block at height visible, all at once. Keys
	// that start with a zero byte are the store's own, and those that start with a
	// capital letter are written only once.
	Apply(height uint64, writes []Write, copies ...Copy) error
	// Durable is the height up to which Apply has reached the disk.
	Durable() uint64
	// Sync waits until everything applied is on disk.
	Sync() error
	// Freeze returns the store as it is now, whatever is applied later.
	Freeze() (Frozen, error)
	// Unmerged is for a caller that has layers of its own, and many scans to make before
	// the next Apply. The layer laid over the scan gives the keys from start up to end,
	// none of which may start with a capital letter. The scan may give an empty value
	// in place of a large one, which Get then reads.
	Unmerged(start, end string) (Sorted, ScanFunc)
}

// Frozen is a store at one moment.
type Frozen interface {
	Reader
	Release()
}

// PrefixEnd returns the first key after all keys with the prefix, which must
// hold a byte below 0xff.
func PrefixEnd(prefix string) string {
	end := []byte(prefix)
	for end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	return string(end)
}

// First and Last enclose all keys that are not the store's own.
const (
	First = "\x01"
	Last  = "\xff"
)

// Copy says that Size bytes of the value of Key, from At on, are also in the value of Source, from
// From on. Both keys are written by the same Apply, and Source starts with a capital letter. A store
// may then keep those bytes only once.
type Copy struct {
	Key, Source    string
	At, From, Size int
}

// SmallestCopy is the least that is worth keeping only once.
const SmallestCopy = 2 << 10
