package rows

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// readArray reads a JSON array of objects, one at a time.
func (f *File) readArray(in io.Reader, visit func(Row) error) error {
	lines := &lineCounter{Reader: in, line: 1}
	limited := &io.LimitedReader{R: lines, N: maxRow}
	d, layout := json.NewDecoder(limited), objects{key: f.Key}
	_, err := d.Token()
	for item := 1; err == nil && d.More(); item++ {
		limited.N = maxRow
		var text json.RawMessage
		err = d.Decode(&text)
		if err != nil {
			break
		}
		row, rowErr := layout.row(text)
		row.Line = lines.lineAt(d.InputOffset() - int64(len(text)))
		if rowErr != nil {
			return fmt.Errorf("line %d, item %d: %w", row.Line, item, rowErr)
		}
		if err := visit(row); err != nil {
			return err
		}
	}
	if err == nil {
		_, err = d.Token()
	}
	line := lines.lineAt(d.InputOffset())
	switch {
	case limited.N == 0:
		return fmt.Errorf("the item after line %d is over %d MiB", line, maxRow>>20)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the JSON array is cut short")
	case err != nil:
		return fmt.Errorf("after line %d: not valid JSON: %w", line, err)
	}
	if _, err := d.Token(); !errors.Is(err, io.EOF) {
		return fmt.Errorf("line %d: text after the end of the JSON array", line)
	}
	return nil
}

// lineCounter gives the lines of offsets that only rise.
type lineCounter struct {
	io.Reader
	read int64
	line int
	// ahead has the offsets of the line feeds that are read, and not yet passed.
	ahead []int64
}

func (c *lineCounter) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	for i, b := range p[:n] {
		if b == '\n' {
			c.ahead = append(c.ahead, c.read+int64(i))
		}
	}
	c.read += int64(n)
	return n, err
}

func (c *lineCounter) lineAt(offset int64) int {
	for len(c.ahead) > 0 && c.ahead[0] < offset {
		c.line++
		c.ahead = c.ahead[1:]
	}
	return c.line
}
