package disk

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/bits"
	"slices"

	"github.com/quorate-net/quorate/internal/fsutil"
)

// goleveldb's journals and manifest are runs of records. A record is cut into chunks,
// none of which crosses a block. A chunk is a checksum, a length, a kind and the data.
//
// goleveldb either refuses a bad chunk or drops it. A crash needs the one and damage
// the other, so the store reads these files first, and tells the two apart.
const (
	chunkBlockBytes  = 32 << 10
	chunkHeaderBytes = 7
	sectorBytes      = 512
)

// The kinds of chunk.
const (
	chunkOnly = iota + 1
	chunkFirst
	chunkMiddle
	chunkLast
)

// readRecords returns the whole records of a file and the bytes that they take. The
// rest of the file is a write that a crash interrupted. Anything else is an error.
func readRecords(file []byte) (records [][]byte, whole int, err error) {
	var record []byte
	begun := false
	for at := 0; at < len(file); {
		kind, data, valid := readChunk(restOfBlock(file, at))
		if !valid && isTorn(file, whole, at) {
			break
		}
		if !valid || begun == startsRecord(kind) {
			return nil, 0, fmt.Errorf("fails its checksum at byte %d", at)
		}
		record = append(record, data...)
		end := at + chunkHeaderBytes + len(data)
		begun = kind == chunkFirst || kind == chunkMiddle
		if !begun {
			records = append(records, record)
			record, whole = nil, end
		}
		at = skipPadding(end)
	}
	return records, whole, nil
}

func startsRecord(kind byte) bool { return kind == chunkOnly || kind == chunkFirst }

func blockEnd(at int) int { return (at/chunkBlockBytes + 1) * chunkBlockBytes }

func restOfBlock(file []byte, at int) []byte { return file[at:min(blockEnd(at), len(file))] }

// skipPadding passes the end of a block that has no room for a header.
func skipPadding(at int) int {
	if blockEnd(at)-at < chunkHeaderBytes {
		return blockEnd(at)
	}
	return at
}

func chunkLength(chunk []byte) int { return int(binary.LittleEndian.Uint16(chunk[4:])) }

func readChunk(chunk []byte) (kind byte, data []byte, valid bool) {
	if len(chunk) < chunkHeaderBytes || !checksumHolds(chunk, chunkLength(chunk)) {
		return 0, nil, false
	}
	return chunk[chunkHeaderBytes-1], chunk[chunkHeaderBytes:][:chunkLength(chunk)], true
}

// checksumMask is added to a stored checksum, after a rotation.
const checksumMask = 0xa282ead8

func maskChecksum(sum uint32) uint32   { return bits.RotateLeft32(sum, 17) + checksumMask }
func unmaskChecksum(sum uint32) uint32 { return bits.RotateLeft32(sum-checksumMask, -17) }

// chunkChecksum covers the kind and the data.
func chunkChecksum(chunk []byte, length int) uint32 {
	return crc32.Checksum(chunk[chunkHeaderBytes-1:chunkHeaderBytes+length], castagnoli)
}

func checksumHolds(chunk []byte, length int) bool {
	return chunkHeaderBytes+length <= len(chunk) && maskChecksum(chunkChecksum(chunk, length)) == binary.LittleEndian.Uint32(chunk)
}

// isTorn reports whether a crash explains the bad chunk at an offset, in the record
// that starts at another.
//
// Each record is synced before the next is written, so only the last can be torn. A
// crash cuts it short, or leaves sectors of it as zeros. A flipped bit can look like
// either: in a length it points past the end of the file, and data may have zeros of
// its own. Dropping such a record would silently undo a write that was relied on.
func isTorn(file []byte, record, at int) bool {
	chunk := restOfBlock(file, at)
	if len(chunk) < chunkHeaderBytes {
		return true
	}
	if hasOneFlippedBit(chunk) || startsRecordFrom(file, blockEnd(at)) {
		return false
	}
	end := at + chunkHeaderBytes + chunkLength(chunk)
	if end > blockEnd(at) {
		return false
	}
	return end > len(file) || hasBlankSector(file, record, at, end)
}

// hasOneFlippedBit reports whether changing one bit would make the chunk valid.
func hasOneFlippedBit(chunk []byte) bool {
	length := chunkLength(chunk)
	for bit := range 16 {
		if checksumHolds(chunk, length^(1<<bit)) {
			return true
		}
	}
	if chunkHeaderBytes+length > len(chunk) {
		return false
	}
	stored, computed := binary.LittleEndian.Uint32(chunk), chunkChecksum(chunk, length)
	if bits.OnesCount32(stored^maskChecksum(computed)) == 1 {
		return true
	}
	return fsutil.OneBitExplains(unmaskChecksum(stored)^computed, 1+length)
}

// startsRecordFrom reports whether a record starts in the block at an offset, or later.
func startsRecordFrom(file []byte, at int) bool {
	for at < len(file) {
		kind, data, valid := readChunk(restOfBlock(file, at))
		switch {
		case !valid:
			at = blockEnd(at)
		case startsRecord(kind):
			return true
		default:
			at = skipPadding(at + chunkHeaderBytes + len(data))
		}
	}
	return false
}

// hasBlankSector reports whether a sector between start and end holds nothing but zeros
// of the record that starts at an offset.
func hasBlankSector(file []byte, record, start, end int) bool {
	for sector := start / sectorBytes * sectorBytes; sector < end; sector += sectorBytes {
		written := file[max(sector, record):min(sector+sectorBytes, len(file))]
		if !slices.ContainsFunc(written, func(b byte) bool { return b != 0 }) {
			return true
		}
	}
	return false
}
