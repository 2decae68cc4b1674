package votelog

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/internal/sig"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// threeSegments has trimmed segment 1, and keeps 2 to 4. The last record of each ends in zeros.
func threeSegments(t *testing.T) MemDir {
	dir := MemDir{}
	l := write(t, dir, "old")
	for range 3 {
		_, err := l.Rotate([][]byte{[]byte("snapshot"), append([]byte("vote"), make([]byte, sector)...)})
		must(t, err)
	}
	must(t, l.Trim(2, 7))
	return dir
}

func requireRefusal(t *testing.T, dir MemDir, segment uint64, what string) {
	t.Helper()
	before := maps.Clone(dir)
	_, _, err := open(dir)
	if text := fmt.Sprint(err); !strings.Contains(text, name(segment)+" is damaged") || !strings.Contains(text, "move its directory away") {
		t.Fatalf("%s of segment %d: got %v", what, segment, err)
	}
	if !maps.EqualFunc(before, dir, bytes.Equal) {
		t.Fatalf("%s of segment %d: opening changed the files", what, segment)
	}
}

func TestDamageToAnySegmentIsRefused(t *testing.T) {
	for segment := uint64(2); segment <= 4; segment++ {
		dir := threeSegments(t)
		data := dir[name(segment)]
		for bit := range 8 * len(data) {
			data[bit/8] ^= 1 << (bit % 8)
			requireRefusal(t, dir, segment, fmt.Sprint("bit ", bit))
			data[bit/8] ^= 1 << (bit % 8)
		}
		dir[name(segment)] = nil
		requireRefusal(t, dir, segment, "the emptying")
		delete(dir, name(segment))
		requireRefusal(t, dir, segment, "the loss")
	}
}

// The replica takes an empty log for a lost one if the node has run before.
func TestLogWithoutItsOnlySegmentIsEmpty(t *testing.T) {
	dir := threeSegments(t)
	must(t, write(t, dir).Trim(4, 9))
	delete(dir, name(4))
	for range 2 {
		l, records, err := open(dir)
		if err != nil || len(records) > 0 || l.TrimmedHeight() != 0 {
			t.Fatalf("got %d records, error %v", len(records), err)
		}
	}
}

func TestLogOfTheFirstFormatGainsAnExtent(t *testing.T) {
	owner := sig.Hash{1}
	segment := appendFrame(appendFrame(nil, []byte(magic+firstFormat), owner[:]), []byte("vote"))
	dir := MemDir{name(3): segment, name(4): segment}
	_, records, err := open(dir)
	if err != nil || !slices.Equal(records, []string{"vote", "vote"}) {
		t.Fatalf("got %q, %v", records, err)
	}
	delete(dir, name(4))
	requireRefusal(t, dir, 4, "the loss")
}

// failingDir loses power after a number of changes.
type failingDir struct {
	MemDir
	left *int
}

var errPowerLoss = errors.New("power loss")

func (d failingDir) change(apply func() error) error {
	if *d.left == 0 {
		return errPowerLoss
	}
	*d.left--
	return apply()
}

func (d failingDir) Append(name string, data []byte) error {
	return d.change(func() error { return d.MemDir.Append(name, data) })
}

func (d failingDir) Create(name string) error {
	return d.change(func() error { return d.MemDir.Create(name) })
}

func (d failingDir) Rename(from, to string) error {
	return d.change(func() error { return d.MemDir.Rename(from, to) })
}

func (d failingDir) Remove(name string) error {
	return d.change(func() error { return d.MemDir.Remove(name) })
}

func rotateAndTrim(dir Dir) error {
	l, _, err := open(dir)
	if err != nil {
		return err
	}
	segment, err := l.Rotate([][]byte{[]byte("snapshot")})
	if err != nil {
		return err
	}
	return l.Trim(segment, 9)
}

func TestCrashAtAnyStepOfARotationHeals(t *testing.T) {
	for _, start := range []MemDir{{}, threeSegments(t)} {
		for steps, finished := 0, false; !finished; steps++ {
			dir := maps.Clone(start)
			finished = rotateAndTrim(failingDir{dir, new(steps)}) == nil
			l, _, err := open(dir)
			must(t, err)
			if l.first > 2 && l.TrimmedHeight() != 9 {
				t.Errorf("after %d steps, segments are gone but the trimmed height is %d", steps, l.TrimmedHeight())
			}
		}
	}
}
