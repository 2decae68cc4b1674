package experiment

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/internal/textfile"
)

// Page is the name of the report in its directory.
const Page = "README.md"

const title = "# Simulated results\n"

const preface = title + "\nEvery figure here is simulated. `quorate sim experiments%s` writes this page, and [Experiments](../experiments.md) explains it.\n" +
	"A cell has operations a second, their ratio to the first column, and the median latency. The largest runs are too short to give a latency.\n" +
	"\n## Beside the papers\n\n"

// Write runs every experiment, and writes the report and its plots. It returns the table of headlines.
func (r *Runner) Write(ctx context.Context, dir string, done func(title string)) (headlines string, err error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	page := filepath.Join(dir, Page)
	if old, err := textfile.Read(page); err == nil && !strings.HasPrefix(string(old), strings.TrimSpace(title)) {
		return "", fmt.Errorf("%s exists, and is no such report; pass another --out", page)
	}
	results := map[string]Result{}
	var sections strings.Builder
	for _, e := range slices.DeleteFunc(All(), r.skips) {
		result, err := r.Run(ctx, e)
		if err == nil && result.plotted() {
			err = fsutil.WriteFile(filepath.Join(dir, e.Name+".svg"), []byte(result.SVG()), 0o644)
		}
		if err != nil {
			return "", err
		}
		results[e.Name] = result
		sections.WriteString(result.Markdown())
		done(e.Title)
	}
	headlines = Headlines(results)
	flag := ""
	if r.large {
		flag = " --large"
	}
	return headlines, fsutil.WriteFile(page, []byte(fmt.Sprintf(preface, flag)+headlines+sections.String()), 0o644)
}
