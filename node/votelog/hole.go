package votelog

import (
	"encoding/binary"
	"math/bits"
	"slices"
	"strings"

	"github.com/quorate-net/quorate/internal/fsutil"
)

// A disk may write the sectors of one write in any order. So a power cut can leave a hole of zeros
// in the last write, with good sectors after it. No vote rests on that write, and it is dropped.
//
// A hole in an earlier write means that the disk has lost what it had synced. The records before the
// hole are still good, so the log opens with those, and tells its caller that votes may have been lost.

// hasHole reports whether a blank sector explains a bad frame. A record may have zeros of its own, so
// one that a single flipped bit would mend has no hole, and dropping it could forget a vote.
func hasHole(data []byte, start, end int) bool {
	for at := start / sector * sector; at < end; at += sector {
		written := data[max(at, start):min(at+sector, len(data))]
		blank := !slices.ContainsFunc(written, func(b byte) bool { return b != 0 })
		if blank && (len(written) == sector || end == start+frameHeader) {
			return !hasOneFlippedBit(data[start:end])
		}
	}
	return false
}

func hasOneFlippedBit(frame []byte) bool {
	covered, stored := frame[frameHeader:], binary.BigEndian.Uint32(frame[4:])
	if len(covered) == 0 {
		covered, stored = frame[:8], binary.BigEndian.Uint32(frame[8:])
	}
	difference := stored ^ checksum(covered)
	return bits.OnesCount32(difference) == 1 || fsutil.OneBitExplains(difference, len(covered))
}

// writeBeginsAfter looks at every offset, as the hole may have taken a frame's length. A caller's value
// that looks like such a header only makes a torn write count as a loss.
func writeBeginsAfter(data []byte, frame int) bool {
	for at := frame + 1; at+frameHeader <= len(data); at++ {
		if marksWrite(data[at:]) && checksum(data[at:at+8]) == binary.BigEndian.Uint32(data[at+8:]) {
			return true
		}
	}
	return false
}

// The copy of a holed segment has the first suffix until the loss is recorded, so that a crash cannot hide
// it. It then stays under the second, for the operator to look at or delete.
const (
	holedSuffix = ".holed"
	notedSuffix = ".damaged"
)

// ShowsLoss reports whether a file of the log is the copy of a segment that has lost records.
func ShowsLoss(file string) bool {
	return strings.HasSuffix(file, holedSuffix) || strings.HasSuffix(file, notedSuffix)
}

func findHoled(names []string) string {
	for _, file := range names {
		if strings.HasSuffix(file, holedSuffix) {
			return file
		}
	}
	return ""
}

func (l *Log) keepHoled(segment uint64, data []byte) error {
	l.holed = name(segment) + holedSuffix
	if err := l.dir.Create(l.holed); err != nil {
		return err
	}
	return l.dir.Append(l.holed, data)
}

// LostRecords reports whether the log has lost records that were synced.
func (l *Log) LostRecords() bool { return l.holed != "" }

// LossNoted says that the log itself now records that loss.
func (l *Log) LossNoted() error {
	if l.holed == "" {
		return nil
	}
	holed := l.holed
	l.holed = ""
	return l.dir.Rename(holed, strings.TrimSuffix(holed, holedSuffix)+notedSuffix)
}
