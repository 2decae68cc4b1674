package textfile

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Unknown describes a name that is none of the known ones, and offers the nearest.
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
	if nearest == "" || least == 0 && nearest == name { // it belongs elsewhere
		return fmt.Sprintf("unknown %s %q", what, name)
	}
	return fmt.Sprintf("unknown %s %q; did you mean %q?", what, name, nearest)
}
