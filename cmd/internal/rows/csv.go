package rows

import (
	"bytes"
	"encoding/base64"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

func (f *File) readTable(in io.Reader, visit func(Row) error) error {
	// A quote that is never closed must not pull the whole file into memory.
	limited := &io.LimitedReader{R: in}
	r, line := newReader(limited, f.Delimiter), 0
	r.TrimLeadingSpace = f.table.spaced
	for {
		limited.N = maxRow
		cells, err := r.Read()
		parse, malformed := errors.AsType[*csv.ParseError](err)
		switch {
		case limited.N == 0:
			return fmt.Errorf("the row after line %d is over %d MiB; is a quote left open?", line, maxRow>>20)
		case errors.Is(err, io.EOF):
			return nil
		case malformed && parse.Line < f.HeaderLine:
			continue
		case malformed:
			return fmt.Errorf("line %d: %w; put the cell in quotes, and double each quote in it", parse.StartLine, parse.Err)
		case err != nil:
			return err
		}
		line, _ = r.FieldPos(0)
		row := record{line: line, cells: cells}
		if line <= f.HeaderLine || row.width() == 0 || f.table.repeatsHeader(row) {
			continue
		}
		stored, err := f.table.row(row)
		if err != nil {
			return fmt.Errorf("line %d %w", line, err)
		}
		if err := visit(stored); err != nil {
			return err
		}
	}
}

// repeatsHeader is true where files were joined, or at the top of a printed page.
func (t table) repeatsHeader(r record) bool {
	return len(t.columns) > 1 && slices.EqualFunc(r.cells[:r.width()], t.columns, func(cell, name string) bool { return tidy(cell) == name })
}

func (t table) row(r record) (row Row, err error) {
	if len(r.cells) < len(t.columns) || r.width() > len(t.columns) {
		return row, fmt.Errorf("has %d cells, and the header has %d", len(r.cells), len(t.columns))
	}
	fields := map[string]string{}
	for i, name := range t.columns {
		_, notNumber := strconv.Atoi(strings.TrimSpace(r.cells[i]))
		if name != "" {
			fields[name] = r.cells[i]
		} else if isRowNumber := i == 0 && t.numbered && notNumber == nil; !blank(r.cells[i]) && !isRowNumber {
			return row, fmt.Errorf("has a value in column %d, which the header does not name", i+1)
		}
	}
	if t.exported {
		return exportedRow(r.line, fields)
	}
	var value bytes.Buffer
	e := json.NewEncoder(&value)
	e.SetEscapeHTML(false)
	err = e.Encode(fields)
	return Row{r.line, strings.TrimSpace(r.cells[t.key]), bytes.TrimSpace(value.Bytes())}, err
}

func exportedRow(line int, fields map[string]string) (row Row, err error) {
	row = Row{line, arm(fields["key"]), []byte(arm(fields["value"]))}
	if encoded := fields["value_base64"]; encoded != "" {
		row.Value, err = base64.StdEncoding.DecodeString(arm(encoded))
		if err != nil || fields["value"] != "" {
			return row, errors.New("must have either a value or valid base64")
		}
	}
	return row, nil
}
