package votelog

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"testing"
)

// threeWrites has a large record in the second write and in the third. It returns where the third begins.
func threeWrites(t *testing.T) (dir MemDir, last int) {
	dir = MemDir{}
	l := write(t, dir, "first")
	for _, fill := range []string{"b", "c"} {
		last = l.Size()
		l.Append([]byte(strings.Repeat(fill, 8*sector)))
		l.Append([]byte("after " + fill))
		must(t, l.Sync())
	}
	return dir, last
}

func blanked(dir MemDir, from, to int) MemDir {
	dir = maps.Clone(dir)
	data := bytes.Clone(dir[name(1)])
	clear(data[from:min(to, len(data))])
	dir[name(1)] = data
	return dir
}

func TestAHoleInTheLastWriteHealsWithoutALoss(t *testing.T) {
	dir, last := threeWrites(t)
	for at := last / sector * sector; at < len(dir[name(1)]); at += sector {
		l, records, err := open(blanked(dir, max(at, last), at+sector))
		if err != nil || l.LostRecords() || !slices.Contains(records, "after b") || slices.Contains(records, "after c") {
			t.Fatalf("with the sector at %d blank: %d records, error %v", at, len(records), err)
		}
	}
}

func TestAHoleInASyncedWriteIsALossUntilThatIsNoted(t *testing.T) {
	whole, last := threeWrites(t)
	for at := sector; at+sector <= last; at += sector {
		dir := blanked(whole, at, at+sector)
		damaged := bytes.Clone(dir[name(1)])
		for _, noted := range []bool{false, false, true} {
			l, records, err := open(dir)
			if err != nil || !l.LostRecords() || !slices.Equal(records, []string{"first"}) {
				t.Fatalf("with the sector at %d blank: %d records, error %v", at, len(records), err)
			}
			if noted {
				must(t, l.LossNoted())
			}
		}
		l, _, err := open(dir)
		if err != nil || l.LostRecords() || !bytes.Equal(dir[name(1)+notedSuffix], damaged) {
			t.Fatalf("after the loss was noted: %v", err)
		}
	}
}
