package textfile

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

const mostListed = 12

// Unknown describes a name that is none of the known ones, and offers the nearest if that is near.
func Unknown(what, name string, known []string) string {
	name = fmt.Sprintf("%.64s", name)
	nearest, least := "", 0
	for _, candidate := range known {
		d := levenshtein.ComputeDistance(strings.ToLower(name), strings.ToLower(candidate))
		if len(name) > 2 && strings.HasPrefix(candidate, strings.ToLower(name)) {
			d = min(d, 1)
		}
		if nearest == "" || d < least {
			nearest, least = candidate, d
		}
	}
	// Two letters that have changed places are two edits.
	isNear := least <= max(len(name)/3, min(2, len(name)/2)) && least < len(nearest)
	if nearest == "" || !isNear && len(known) > mostListed {
		return fmt.Sprintf("unknown %s %q", what, name)
	}
	if !isNear {
		return fmt.Sprintf("unknown %s %q; the %ss here are %.40q", what, name, what, known)
	}
	return fmt.Sprintf("unknown %s %q; did you mean %q?", what, name, nearest)
}
