package rows

import (
	"encoding/base64"
	"encoding/csv"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/quorate-net/quorate/ledger/kv"
)

var exportColumns = []string{"key", "value", "value_base64", "version"}

// Writer writes items in a form from which import restores them exactly.
type Writer struct {
	out io.Writer
	// table is nil for JSON Lines.
	table *csv.Writer
}

// NewWriter starts a file in a format.
func NewWriter(out io.Writer, format string) (*Writer, error) {
	if format == JSONLines {
		return &Writer{out: out}, nil
	}
	w := &Writer{out, csv.NewWriter(out)}
	return w, w.table.Write(exportColumns)
}

// Write writes some items.
func (w *Writer) Write(items []kv.Item) error {
	var lines []byte
	for _, item := range items {
		if w.table != nil {
			if err := w.writeRow(item); err != nil {
				return err
			}
			continue
		}
		line, err := item.MarshalJSON()
		lines = append(lines, line...)
		if err != nil {
			return err
		}
	}
	if w.table != nil {
		w.table.Flush()
		return w.table.Error()
	}
	_, err := w.out.Write(lines)
	return err
}

// CSV readers do not keep these as they are.
const lossy = "\r\x00"

func (w *Writer) writeRow(item kv.Item) error {
	if strings.ContainsAny(item.Key, lossy) || !utf8.ValidString(item.Key) {
		return fmt.Errorf("CSV cannot hold the key %.80q; use --format jsonl", item.Key)
	}
	text, encoded := string(item.Value), ""
	if !utf8.ValidString(text) || strings.ContainsAny(text, lossy) {
		text, encoded = "", base64.StdEncoding.EncodeToString(item.Value)
	}
	return w.table.Write([]string{defuse(item.Key), defuse(text), defuse(encoded), strconv.FormatUint(item.Version, 10)})
}

// A spreadsheet may start a cell after any of these, as it may be set to split at
// another delimiter and then ignore the quotes.
const boundaries = ";\t\n"

// defuse puts an apostrophe before whatever a spreadsheet could take for a formula.
// It also doubles one that is there, so that arm can undo it.
func defuse(cell string) string {
	var out strings.Builder
	for rest := cell; rest != ""; {
		end := strings.IndexAny(rest, boundaries) + 1
		if end == 0 {
			end = len(rest)
		}
		start := strings.TrimLeftFunc(rest[:end], func(r rune) bool { return r == '"' || unicode.IsSpace(r) || !unicode.IsGraphic(r) })
		if first, _ := utf8.DecodeRuneInString(start); strings.ContainsRune("=+-@＝＋－＠", first) || strings.ContainsRune("'\t\n", rune(rest[0])) && (rest[0] == '\'' || rest == cell) {
			out.WriteByte('\'')
		}
		out.WriteString(rest[:end])
		rest = rest[end:]
	}
	return out.String()
}

var apostrophes = strings.NewReplacer(";'", ";", "\t'", "\t", "\n'", "\n")

// arm leaves alone a cell that defuse cannot have given, as its apostrophes are then somebody's text.
func arm(cell string) string {
	if armed := apostrophes.Replace(strings.TrimPrefix(cell, "'")); armed != cell && defuse(armed) == cell {
		return armed
	}
	return cell
}
