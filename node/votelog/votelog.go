// Package votelog is the checksummed log in which a validator records what it has promised,
// before anyone else learns of it. It is not an API for other programs.
//
// The log is a run of numbered segments. Rotate starts a new one with records
// that stand in for all earlier ones, and Trim then removes the old.
package votelog

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/internal/sig"
)

const (
	magic  = "quorate vote log "
	format = "2\n"
	// firstFormat has no padding, does not mark where a write begins, and is otherwise the same.
	firstFormat = "1\n"
	namePattern = "%016x.log"
)

// Log is an open vote log. It is not safe for concurrent use. After an error
// it must be opened again.
type Log struct {
	dir         Dir
	header      []byte
	first, last uint64 // the segments in use
	size        int    // bytes of the last segment that are on disk
	buf         []byte
	extent      extent
	// holed names the copy of a segment that has lost synced records, until the caller has noted that loss.
	holed string
}

// Open reads the log, healing a torn tail, and passes each record to replay.
// The owner ties the log to one validator of one network.
func Open(dir Dir, owner sig.Hash, replay func(record []byte) error) (*Log, error) {
	l := &Log{dir: dir, header: append([]byte(magic+format), owner[:]...), first: 1, last: 1}
	names, err := dir.List()
	if err != nil {
		return nil, err
	}
	l.extent, l.holed = findExtent(names), findHoled(names)
	if segments := findSegments(names); len(segments) == 0 {
		err = l.dropExtent()
	} else {
		err = l.replaySegments(segments, replay)
	}
	if err != nil {
		return nil, err
	}
	if l.size == 0 {
		l.Append(l.header)
	}
	if err := l.Sync(); err != nil {
		return nil, err
	}
	return l, l.setExtent(extent{max(l.first, l.extent.first), l.last, l.extent.height})
}

func findSegments(names []string) (segments []uint64) {
	for _, file := range names {
		var n uint64
		if _, err := fmt.Sscanf(file, namePattern, &n); err == nil && file == name(n) {
			segments = append(segments, n)
		}
	}
	return segments
}

func (l *Log) replaySegments(segments []uint64, replay func([]byte) error) error {
	if err := l.checkExtent(segments); err != nil {
		return err
	}
	l.first, l.last = segments[0], segments[len(segments)-1]
	for _, n := range segments {
		if err := l.replaySegment(n, n == l.last, replay); err != nil {
			return err
		}
	}
	return nil
}

func name(segment uint64) string { return fmt.Sprintf(namePattern, segment) }

func (l *Log) replaySegment(n uint64, last bool, replay func([]byte) error) error {
	data, err := l.dir.Read(name(n))
	if err != nil {
		return err
	}
	records, size, err := readFrames(data)
	if errors.Is(err, errHole) && last && size > 0 {
		if err := l.keepHoled(n, data); err != nil {
			return err
		}
		err = nil
	}
	if err == nil && !last && (size < len(data) || size == 0) {
		err = errors.New("it is cut short, and is not the last file")
	}
	if err == nil && size == 0 && n <= l.extent.last {
		err = errors.New("it has lost its contents")
	}
	if err != nil {
		return l.damaged(n, err)
	}
	for i, record := range records {
		if i == 0 {
			err = l.checkHeader(record)
		} else if !isPadding(record) {
			// A copy, so that one kept record does not pin the whole file.
			err = replay(bytes.Clone(record))
		}
		if err != nil {
			return fmt.Errorf("vote log %s: %w", l.dir.Path(name(n)), err)
		}
	}
	l.size = size
	if !last {
		return nil
	}
	// Even a whole file needs this: a killed process may have written records
	// without syncing them, and they are about to be acted on.
	return l.dir.Truncate(name(n), size)
}

func (l *Log) checkHeader(header []byte) error {
	owner, known := bytes.CutPrefix(header, []byte(magic+format))
	if !known {
		owner, known = bytes.CutPrefix(header, []byte(magic+firstFormat))
	}
	switch {
	case known && bytes.Equal(owner, l.header[len(magic+format):]):
		return nil
	case known:
		return errors.New("it belongs to another validator or another genesis; use the home that it came from")
	case bytes.HasPrefix(header, []byte(magic)):
		version, _, _ := bytes.Cut(header[len(magic):], []byte("\n"))
		return fmt.Errorf("vote log format %.8q is newer than this program's; upgrade quorate", version)
	}
	return errors.New("it is not a vote log")
}

func (l *Log) damaged(segment uint64, cause error) error {
	return fmt.Errorf("vote log %s is damaged: %w; move its directory away and start the node: it catches up as an observer, "+
		"and votes again from a new epoch", l.dir.Path(name(segment)), cause)
}

// Append adds one record, made of parts and not empty. It is durable after the next Sync.
func (l *Log) Append(parts ...[]byte) { l.buf = appendFrame(l.buf, parts...) }

// Sync makes all appended records durable, with one fsync.
func (l *Log) Sync() error {
	if len(l.buf) == 0 {
		return nil
	}
	l.buf = pad(l.buf)
	if err := l.dir.Append(name(l.last), l.buf); err != nil {
		return fmt.Errorf("writing the vote log: %w", err)
	}
	l.size += len(l.buf)
	l.buf = l.buf[:0]
	return nil
}

// Size is the length of the last segment in bytes.
func (l *Log) Size() int { return l.size + len(l.buf) }

// Segments is the number of files in use.
func (l *Log) Segments() int { return int(l.last-l.first) + 1 }

// Rotate starts a new segment with the given records, and returns its number.
func (l *Log) Rotate(records [][]byte) (segment uint64, err error) {
	if err := l.Sync(); err != nil {
		return 0, err
	}
	l.last++
	l.size = 0
	l.Append(l.header)
	for _, record := range records {
		l.Append(record)
	}
	if err := l.Sync(); err != nil {
		return 0, err
	}
	return l.last, l.setExtent(extent{l.extent.first, l.last, l.extent.height})
}

// Trim removes the segments before the given one. The ledger, which is on disk up to
// the height, now stands in for them.
func (l *Log) Trim(segment, height uint64) error {
	if err := l.setExtent(extent{segment, l.last, max(height, l.extent.height)}); err != nil {
		return err
	}
	for ; l.first < segment; l.first++ {
		if err := l.dir.Remove(name(l.first)); err != nil {
			return fmt.Errorf("trimming the vote log: %w", err)
		}
	}
	return nil
}
