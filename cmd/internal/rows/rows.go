// Package rows reads and writes the files of import and export: CSV and JSON,
// as people and spreadsheets really save them.
package rows

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/ledger/kv"
)

// The formats.
const (
	CSV       = "csv"
	JSONLines = "jsonl"
)

const (
	// maxRow has room for the largest value with all its escapes.
	maxRow = 8 << 20
	// sampleBytes is how much of a file its layout is told from.
	sampleBytes = 256 << 10
)

// Options settle what cannot be told from a file. All may be left out.
type Options struct {
	Format, Encoding string
	// Key names the column or field that holds the key, and Prefix goes before it.
	Key, Prefix string
	Delimiter   rune
	HeaderLine  int
	// Columns are the names of the columns, in place of a header.
	Columns []string
}

// Row is one key to store.
type Row struct {
	Line  int
	Key   string
	Value []byte
}

// File is a file whose layout is known.
type File struct {
	Options
	// Notes say what was assumed.
	Notes    []string
	encoding encoding.Encoding
	// carriage says that lines end in CR alone.
	carriage bool
	// array says that the objects are the items of one JSON array.
	array bool
	table table
}

var startsArray = regexp.MustCompile(`^\[([{\["]|\]$)`)

// Open finds out how a file is written.
func Open(in io.ReadSeeker, o Options) (f *File, err error) {
	f = &File{Options: o}
	if err := f.findEncoding(in); err != nil {
		return nil, err
	}
	if _, err := in.Seek(0, io.SeekStart); err != nil {
		return nil, err
	}
	sample, err := io.ReadAll(io.LimitReader(f.text(in), sampleBytes))
	if err != nil {
		return nil, err
	}
	if first := bytes.IndexAny(bytes.TrimSpace(sample), "\r\n"); first >= 0 && !bytes.Contains(sample, []byte("\r\n")) && bytes.TrimSpace(sample)[first] == '\r' {
		f.carriage, sample = true, bytes.ReplaceAll(sample, []byte("\r"), []byte("\n"))
	}
	switch start := strings.Join(strings.Fields(string(sample[:min(len(sample), 1<<10)])), ""); {
	case start == "" && f.Format != CSV:
		f.Format = JSONLines
	case f.Format != CSV && startsArray.MatchString(start):
		f.Format, f.array = JSONLines, true
	case f.Format == "" && strings.HasPrefix(start, "{"), f.Format == JSONLines:
		f.Format = JSONLines
	default:
		f.Format, err = CSV, f.findTable(sample)
	}
	return f, err
}

func (f *File) findEncoding(in io.ReadSeeker) (err error) {
	buffered := bufio.NewReader(in)
	if head, _ := buffered.Peek(4); string(head) == "PK\x03\x04" || string(head) == "\xd0\xcf\x11\xe0" {
		return errors.New("this is a workbook or an archive; save the sheet as CSV")
	}
	if f.Encoding != "" {
		f.encoding, err = htmlindex.Get(f.Encoding)
		if err != nil {
			return fmt.Errorf("unknown encoding %.40q; use a name like utf-8, windows-1250 or shift_jis", f.Encoding)
		} else if mark, _ := buffered.Peek(3); f.encoding != unicode.UTF8 && string(mark) == "\ufeff" {
			return errors.New("it starts with the mark of UTF-8, so leave out --encoding")
		} else if f.encoding != unicode.UTF8 {
			return nil
		}
	}
	f.encoding, err = textfile.Detect(buffered)
	if err != nil {
		return fmt.Errorf("%w, or name its encoding with --encoding", err)
	} else if f.encoding == textfile.Legacy && f.Encoding != "" {
		return errors.New("it is not UTF-8 text")
	} else if f.encoding == textfile.Legacy {
		f.Notes = append(f.Notes, "it is not UTF-8, so it is read as Windows-1252; if that is wrong, pass --encoding")
		if _, err := in.Seek(0, io.SeekStart); err != nil {
			return err
		}
		return checkWestern(in)
	}
	return nil
}

func (f *File) text(in io.Reader) io.Reader {
	text := transform.NewReader(in, f.encoding.NewDecoder())
	if f.carriage {
		return lineFeeds{text}
	}
	return text
}

// lineFeeds turns each CR into a line feed.
type lineFeeds struct{ io.Reader }

func (l lineFeeds) Read(p []byte) (int, error) {
	n, err := l.Reader.Read(p)
	copy(p, bytes.ReplaceAll(p[:n], []byte("\r"), []byte("\n")))
	return n, err
}

// Read visits the rows of the file, which in reads from its start.
func (f *File) Read(in io.Reader, visit func(Row) error) error {
	read := f.readTable
	if f.array {
		read = f.readArray
	} else if f.Format == JSONLines {
		read = f.readLines
	}
	return read(f.text(in), func(row Row) error {
		if row.Key == "" {
			return fmt.Errorf("line %d has no key", row.Line)
		}
		row.Key = f.Prefix + row.Key
		if err := kv.CheckKey(row.Key); err != nil {
			return fmt.Errorf("line %d: %w", row.Line, err)
		} else if len(row.Value) > kv.MaxValue {
			return fmt.Errorf("line %d: its value of %d bytes is over the limit of %d", row.Line, len(row.Value), kv.MaxValue)
		}
		return visit(row)
	})
}

// Check reads the whole file, and counts its rows. Two different rows with one key are
// an error, as one would be lost. Finding those takes about 50 bytes for each row.
func (f *File) Check(in io.Reader) (count int, err error) {
	type first struct{ line, value uint64 }
	var last Row
	seed, seen := maphash.MakeSeed(), map[uint64]first{}
	err = f.Read(in, func(row Row) error {
		key, value := maphash.String(seed, row.Key), maphash.Bytes(seed, row.Value)
		if earlier, found := seen[key]; !found {
			seen[key] = first{uint64(row.Line), value}
		} else if earlier.value != value {
			return fmt.Errorf("line %d has the key %.80q, as line %d does; remove one, or choose another column with --key", row.Line, row.Key, earlier.line)
		}
		count, last = count+1, row
		return nil
	})
	if f.Format == CSV && slices.Contains([]string{"total", "totals", "grandtotal", "sum"}, fold(strings.TrimPrefix(last.Key, f.Prefix))) {
		f.Notes = append(f.Notes, fmt.Sprintf("line %d looks like a sum, and is stored like any row, under %q", last.Line, last.Key))
	}
	return count, err
}

// fold makes names equal that differ only in case, spaces, dashes or underscores.
func fold(name string) string {
	return strings.NewReplacer(" ", "", "_", "", "-", "").Replace(tidy(name))
}

// tidy gives a column's name as it is stored.
func tidy(name string) string {
	return strings.ToLower(strings.Join(strings.Fields(strings.ReplaceAll(name, "\ufeff", "")), " "))
}

// keyAmong returns the index of the key's name: the one asked for, or else "key",
// "id" or the first.
func (o Options) keyAmong(names []string) (int, error) {
	wanted := []string{"key", "id"}
	if o.Key != "" {
		wanted = []string{o.Key}
	}
	for _, want := range wanted {
		for _, form := range []func(string) string{strings.TrimSpace, tidy, fold} {
			for i, name := range names {
				if form(name) == form(want) {
					return i, nil
				}
			}
		}
	}
	if o.Key != "" || len(names) == 0 {
		return 0, errors.New(textfile.Unknown("column", o.Key, names) + "; if the file has no header, pass --columns")
	}
	return 0, nil
}
