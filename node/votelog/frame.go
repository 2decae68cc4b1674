package votelog

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/bits"
)

// A frame is the record's length, a checksum of the record, a checksum of
// those eight bytes, and the record. Checking the length apart keeps a flipped
// bit in it from passing as a torn tail.
const (
	frameHeader = 12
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
	binary.BigEndian.PutUint32(header, uint32(len(record)))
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

// readFrames returns the whole records in data and the bytes that they take.
// The rest is a torn tail: an append that was cut short, or whose last sectors
// were never written and read as zeros.
func readFrames(data []byte) (records [][]byte, size int, err error) {
	zeros := len(bytes.TrimRight(data, "\x00"))
	unwritten := (zeros + sector - 1) / sector * sector
	for size < zeros && len(data)-size >= frameHeader {
		header, start := data[size:size+frameHeader], size+frameHeader
		end := start
		if checksum(header[:8]) == binary.BigEndian.Uint32(header[8:]) {
			end += int(binary.BigEndian.Uint32(header))
			if end > len(data) {
				break
			}
			if record := data[start:end:end]; checksum(record) == binary.BigEndian.Uint32(header[4:]) {
				records, size = append(records, record), end
				continue
			}
		}
		if unwritten < end {
			break
		}
		return nil, 0, fmt.Errorf("the record at byte %d fails its checksum", size)
	}
	return records, size, nil
}
