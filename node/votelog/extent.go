package votelog

import (
	"errors"
	"fmt"
)

// extent is what the log cannot do without. No segment could show that the one after it
// is lost, so this is kept apart: as the name of an empty file, which one rename changes.
//
// The name trails the segments. It takes in a new one only once that is on disk, and
// gives up old ones before they go. So a crash never makes it ask for too much, and a log
// that lacks the file is merely unchecked until it is next opened.
type extent struct {
	first, last uint64
	// height is the block up to which the ledger stands in for the trimmed segments.
	height uint64
}

const extentPattern = "segments-%d-to-%d-after-block-%d"

func (e extent) name() string { return fmt.Sprintf(extentPattern, e.first, e.last, e.height) }

// findExtent returns zero if there is none.
func findExtent(names []string) (found extent) {
	for _, file := range names {
		var e extent
		_, err := fmt.Sscanf(file, extentPattern, &e.first, &e.last, &e.height)
		if err == nil && file == e.name() && e.last >= found.last {
			found = e
		}
	}
	return found
}

// checkExtent takes the segments that are present, of which there is at least one.
func (l *Log) checkExtent(segments []uint64) error {
	missing := errors.New("the file is missing")
	for i := 1; i < len(segments); i++ {
		if segments[i] != segments[i-1]+1 {
			return l.damaged(segments[i-1]+1, missing)
		}
	}
	switch {
	case l.extent == extent{}:
		return nil
	case segments[0] > l.extent.first:
		return l.damaged(l.extent.first, missing)
	case segments[len(segments)-1] < l.extent.last:
		return l.damaged(l.extent.last, missing)
	}
	return nil
}

func (l *Log) setExtent(e extent) (err error) {
	switch l.extent {
	case e:
		return nil
	case extent{}:
		err = l.dir.Create(e.name())
	default:
		err = l.dir.Rename(l.extent.name(), e.name())
	}
	if err != nil {
		return fmt.Errorf("writing the vote log: %w", err)
	}
	l.extent = e
	return nil
}

// dropExtent starts afresh after all segments were lost. The caller sees that loss, as
// the log replays nothing.
func (l *Log) dropExtent() error {
	if l.extent == (extent{}) {
		return nil
	}
	file := l.extent.name()
	l.extent = extent{}
	return l.dir.Remove(file)
}

// TrimmedHeight is the height that the ledger had on disk when segments were last
// removed. The log has forgotten the votes up to that block.
func (l *Log) TrimmedHeight() uint64 { return l.extent.height }

// ForgetTrimmedHeight sets TrimmedHeight to zero.
func (l *Log) ForgetTrimmedHeight() error {
	return l.setExtent(extent{l.extent.first, l.extent.last, 0})
}
