package home

import (
	"errors"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/membership"
)

const startedHeading = "This node has run. Keep this file: it tells the node that an empty vote log is a lost one.\n"

var networkID = regexp.MustCompile(`[0-9a-f]{64}`)

// networksRun returns the ids in the mark, which lies outside data/ to outlive a wipe. The mark of
// release 0.1.0 has none, and is taken to be of the oldest network that the genesis goes back to.
func (d Dir) networksRun(g *membership.Genesis) ([]string, error) {
	data, err := os.ReadFile(d.Path(startedFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if ids := networkID.FindAllString(string(data), -1); len(ids) > 0 {
		return ids, nil
	}
	return []string{g.Root().ID().String()}, nil
}

// HasRun reports whether a node has ever started from the home under a genesis. If so, an empty vote
// log is a lost one.
func (d Dir) HasRun(g *membership.Genesis) (bool, error) {
	ids, err := d.networksRun(g)
	return slices.Contains(ids, g.ID().String()), err
}

// MarkRun makes HasRun true.
func (d Dir) MarkRun(g *membership.Genesis) error {
	ids, err := d.networksRun(g)
	if err != nil {
		return err
	}
	if id := g.ID().String(); !slices.Contains(ids, id) {
		ids = append(ids, id)
	}
	mark := startedHeading + strings.Join(ids, "\n") + "\n"
	if kept, _ := os.ReadFile(d.Path(startedFile)); string(kept) == mark {
		return nil
	}
	return fsutil.WriteFile(d.Path(startedFile), []byte(mark), public)
}
