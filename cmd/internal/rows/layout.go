package rows

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

const sampleRows = 200

// table is the layout of a CSV file.
type table struct {
	// columns are empty where the header is.
	columns []string
	key     int
	// exported says that the file is one that export wrote.
	exported bool
	// spaced says that a space follows each delimiter, as in "a, b, c".
	spaced bool
}

// record is one row that is not blank.
type record struct {
	line  int
	cells []string
	// spaced says that a blank row comes before it.
	spaced bool
}

func blank(cell string) bool {
	return strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\x1a' }) == ""
}

// width leaves out the empty cells that a spreadsheet pads a row with.
func (r record) width() int {
	n := len(r.cells)
	for n > 0 && blank(r.cells[n-1]) {
		n--
	}
	return n
}

func newReader(in io.Reader, delimiter rune) *csv.Reader {
	r := csv.NewReader(in)
	r.Comma, r.FieldsPerRecord = delimiter, -1
	return r
}

func sampleOf(text []byte, delimiter rune) (records []record) {
	r, last := newReader(bytes.NewReader(text), delimiter), 0
	r.TrimLeadingSpace = !unicode.IsSpace(delimiter)
	for len(records) < sampleRows {
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			break
		} else if row := (record{cells: cells}); err == nil && row.width() > 0 {
			row.line, _ = r.FieldPos(0)
			row.spaced, last = row.line > last+1, row.line
			records = append(records, row)
		}
	}
	return records
}

// commonest returns the most frequent size above 1, and how often it comes.
func commonest(records []record, size func(record) int) (best, times int) {
	counts := map[int]int{}
	for _, r := range records {
		n := size(r)
		counts[n]++
		if n > 1 && (counts[n] > times || counts[n] == times && n > best) {
			best, times = n, counts[n]
		}
	}
	return best, times
}

// Excel takes such a first line as the name of the delimiter.
var hint = regexp.MustCompile(`^"?sep=(.)"?\r?\n`)

func (f *File) findDelimiter(text []byte) error {
	if m := hint.FindSubmatch(text); m != nil && f.Delimiter == 0 {
		f.Delimiter = []rune(string(m[1]))[0]
	}
	if f.Delimiter == 0 && bytes.HasPrefix(text, []byte(strings.Join(exportColumns, ","))) {
		f.Delimiter = ','
	}
	if f.Delimiter != 0 {
		return nil
	}
	best, rival := 0, rune(0)
	f.Delimiter = ','
	for _, d := range ",;\t|" {
		records := sampleOf(text, d)
		// In a file of one column, a few cells may have any of them.
		if _, times := commonest(records, func(r record) int { return len(r.cells) }); times == 0 || 2*times < len(records)-3 {
			continue
		} else if times > best {
			f.Delimiter, best, rival = d, times, 0
		} else if times == best {
			rival = d
		}
	}
	if rival != 0 {
		return fmt.Errorf("line 1: both %q and %q could separate the columns; pass --delimiter", f.Delimiter, rival)
	}
	return nil
}

// findHeader passes over a title, but never over a row that could be the header.
func (f *File) findHeader(records []record) (record, error) {
	width, _ := commonest(records, record.width)
	for i, r := range records {
		_, noKey := f.keyAmong(r.cells)
		switch {
		case f.HeaderLine > 0:
			if r.line == f.HeaderLine {
				return r, nil
			}
		case hint.MatchString(strings.Join(r.cells, string(f.Delimiter))+"\n") || width > 1 && r.width() == 1:
		case f.Key != "" && noKey != nil:
		case f.Key != "" || r.width() >= width:
			return r, nil
		case i+1 == len(records) || !records[i+1].spaced:
			return r, fmt.Errorf("line %d has %d cells where most have %d, so it may be a title or the header; pass --header-line", r.line, r.width(), width)
		}
	}
	if i := slices.IndexFunc(records, func(r record) bool { return r.width() >= width }); i >= 0 && f.HeaderLine == 0 {
		return records[i], nil // its names are offered in place of the key
	}
	return record{}, errors.New("no header was found; the first row must name the columns")
}

func (f *File) findTable(text []byte) (err error) {
	if err := f.findDelimiter(text); err != nil {
		return err
	}
	if _, err := newReader(strings.NewReader(""), f.Delimiter).Read(); !errors.Is(err, io.EOF) {
		return fmt.Errorf("%q cannot be a delimiter", f.Delimiter)
	}
	records := sampleOf(text, f.Delimiter)
	header, err := f.findHeader(records)
	if err != nil {
		return err
	}
	t, lines, delimiter := &f.table, strings.Split("\n"+string(text), "\n"), string(f.Delimiter)
	above := lines[header.line-1]
	parsed := slices.ContainsFunc(records, func(r record) bool { return r.line == header.line-1 })
	hasText := !blank(strings.NewReplacer(`"`, "", delimiter, "").Replace(above))
	mayBeHeader := hasText && strings.Contains(above, delimiter) && strings.Contains(above, `"`)
	if f.HeaderLine == 0 && f.Key == "" && !parsed && mayBeHeader {
		return fmt.Errorf("line %d has a stray quote, and may be a title or the header; pass --header-line", header.line-1)
	}
	own := lines[header.line]
	t.spaced = !unicode.IsSpace(f.Delimiter) && header.width() > 1 && strings.Count(own, delimiter) == strings.Count(own, delimiter+" ")
	for _, cell := range header.cells[:header.width()] {
		if name := tidy(cell); name != "" && slices.Contains(t.columns, name) {
			return fmt.Errorf("line %d: two columns are named %.40q", header.line, name)
		}
		t.columns = append(t.columns, tidy(cell))
	}
	t.key, err = f.keyAmong(t.columns)
	if err != nil {
		return fmt.Errorf("line %d: %w", header.line, err)
	}
	for t.columns[t.key] == "" {
		t.key++
	}
	t.exported, f.HeaderLine = slices.Equal(t.columns, exportColumns) && t.key == 0, header.line
	f.Notes = append(f.Notes, fmt.Sprintf("the header is line %d, and the key is column %q", header.line, t.columns[t.key]))
	return nil
}
