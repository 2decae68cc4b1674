package votelog

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math/bits"
)

// A frame is the record's length, a checksum of the record, a checksum of
// those eight bytes, and the record. Checking the length apart keeps a flipped
// bit in it from passing as a torn tail.
const (
	frameHeader = 12
	// beginsWrite is set in the length of the first frame of each write. It tells a write that a power cut
	// has torn from damage to one that was synced, and on which votes may rest.
	beginsWrite = 1 << 31
	sector      = 512
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

func appendFrame(buf []byte, parts ...[]byte) []byte {
	start := len(buf)
	buf = append(buf, make([]byte, frameHeader)...)
	for _, part := range parts {
		buf = append(buf, part...)
	}
	header, record := buf[start:start+frameHeader], buf[start+frameHeader:]
	length := uint32(len(record))
	if start == 0 {
		length |= beginsWrite
	}
	binary.BigEndian.PutUint32(header, length)
	binary.BigEndian.PutUint32(header[4:], checksum(record))
	binary.BigEndian.PutUint32(header[8:], checksum(header[:8]))
	return buf
}

// pad adds an empty record to frames that end in a zero, or one flipped bit from it. A
// log that ends in zeros looks torn, and so damage to its last record would drop a vote
// where it should be refused.
func pad(frames []byte) []byte {
	if bits.OnesCount8(frames[len(frames)-1]) > 1 {
		return frames
	}
	return appendFrame(frames)
}

func isPadding(record []byte) bool { return len(record) == 0 }

// readFrames returns the whole records in data and the bytes that they take. The rest is a torn
// write: one that was cut short, or some of whose sectors were never written and read as zeros.
// With errHole it returns what comes before the hole.
func readFrames(data []byte) (records [][]byte, size int, err error) {
	zeros := len(bytes.TrimRight(data, "\x00"))
	unwritten := (zeros + sector - 1) / sector * sector
	marksWrites := false
	for size < zeros {
		record, end, valid := frameAt(data, size)
		switch {
		case valid:
			marksWrites = marksWrites || marksWrite(data[size:])
			records, size = append(records, record), end
		case end > len(data) || end > unwritten:
			return records, size, nil
		case !hasHole(data, size, end):
			return nil, 0, fmt.Errorf("the record at byte %d fails its checksum", size)
		case !marksWrites || writeBeginsAfter(data, size):
			return records, size, errHole
		default:
			return records, size, nil
		}
	}
	return records, size, nil
}

// frameAt returns the record of the frame at an offset, and where that frame ends. If its header is bad, it
// ends with the header.
func frameAt(data []byte, at int) (record []byte, end int, valid bool) {
	start := at + frameHeader
	if start > len(data) || checksum(data[at:at+8]) != binary.BigEndian.Uint32(data[at+8:]) {
		return nil, start, false
	}
	end = start + int(binary.BigEndian.Uint32(data[at:])&^beginsWrite)
	if end > len(data) {
		return nil, end, false
	}
	record = data[start:end:end]
	return record, end, checksum(record) == binary.BigEndian.Uint32(data[at+4:])
}

func marksWrite(frame []byte) bool { return binary.BigEndian.Uint32(frame)&beginsWrite != 0 }

// errHole means that sectors read as zeros, although they may have been synced.
var errHole = errors.New("some of its sectors are blank")
