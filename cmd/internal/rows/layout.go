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
	// numbered says that the first column has no name, and only numbers the rows.
	numbered bool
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
	if f.Delimiter == 0 && bytes.HasPrefix(text, []byte("key,value")) {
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
		case r.isHint(f.Delimiter) || width > 1 && r.width() == 1:
		case f.Key != "" && noKey != nil && (fold(f.Key) != indexName || !blank(r.cells[0])):
		case f.Key != "" || r.width() >= width:
			return r, nil
		case i+1 == len(records) || !records[i+1].spaced:
			return r, fmt.Errorf("line %d has %d cells where most have %d, so it may be a title or the header; pass --header-line", r.line, r.width(), width)
		}
	}
	if i := slices.IndexFunc(records, func(r record) bool { return r.width() >= width }); i >= 0 && f.HeaderLine == 0 {
		return records[i], nil // its names are offered in place of the key
	}
	return record{}, errors.New("no header was found; the first row must name the columns, or else pass --columns")
}

func (f *File) findTable(text []byte) (err error) {
	if err := f.findDelimiter(text); err != nil {
		return err
	}
	if _, err := newReader(strings.NewReader(""), f.Delimiter).Read(); !errors.Is(err, io.EOF) {
		return fmt.Errorf("%q cannot be a delimiter", f.Delimiter)
	}
	records := sampleOf(text, f.Delimiter)
	if len(f.Columns) > 0 {
		return f.takeColumns(records)
	}
	header, err := f.findHeader(records)
	if err != nil {
		return err
	}
	lines, delimiter := strings.Split("\n"+string(text), "\n"), string(f.Delimiter)
	above := lines[header.line-1]
	parsed := slices.ContainsFunc(records, func(r record) bool { return r.line == header.line-1 })
	hasText := !blank(strings.NewReplacer(`"`, "", delimiter, "").Replace(above))
	mayBeHeader := hasText && strings.Contains(above, delimiter) && strings.Contains(above, `"`)
	isGuess := f.HeaderLine == 0 && f.Key == ""
	if isGuess && !parsed && mayBeHeader {
		return fmt.Errorf("line %d has a stray quote, and may be a title or the header; pass --header-line", header.line-1)
	}
	own, below := lines[header.line], recordsBelow(records, header.line)
	f.table.spaced = !unicode.IsSpace(f.Delimiter) && header.width() > 1 && strings.Count(own, delimiter) == strings.Count(own, delimiter+" ")
	if isGuess && !isSurelyHeader(header, below) {
		return fmt.Errorf("line %d may be the header or the first row; pass --header-line %[1]d if it names the columns, "+
			"or else name them with --columns, as in --columns id,name", header.line)
	}
	if err := f.nameColumns(header.cells[:header.width()], below); err != nil {
		return fmt.Errorf("line %d: %w", header.line, err)
	}
	f.HeaderLine = header.line
	f.Notes = append(f.Notes, fmt.Sprintf("the header is line %d, and the key is column %q", header.line, f.table.columns[f.table.key]))
	return nil
}

func recordsBelow(records []record, line int) []record {
	return slices.DeleteFunc(slices.Clone(records), func(r record) bool { return r.line <= line })
}

// takeColumns is for a file whose columns the user has named.
func (f *File) takeColumns(records []record) error {
	if slices.ContainsFunc(f.Columns, blank) {
		return errors.New("--columns has an empty name")
	}
	if f.HeaderLine == 0 && len(records) > 0 && records[0].isHint(f.Delimiter) {
		f.HeaderLine = records[0].line
	}
	return f.nameColumns(f.Columns, recordsBelow(records, f.HeaderLine))
}

func (r record) isHint(delimiter rune) bool {
	return hint.MatchString(strings.Join(r.cells, string(delimiter)) + "\n")
}
