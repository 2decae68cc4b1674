package rows

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/quorate-net/quorate/internal/textfile"
)

func (f *File) readLines(in io.Reader, visit func(Row) error) error {
	lines, line, layout := bufio.NewScanner(in), 0, objects{key: f.Key}
	lines.Buffer(nil, maxRow)
	for lines.Scan() {
		line++
		// Each of several joined files may have brought its mark along.
		text := bytes.TrimPrefix(lines.Bytes(), []byte("\ufeff"))
		if blank(string(text)) {
			continue
		}
		row, err := layout.row(text)
		row.Line = line
		if err != nil {
			return fmt.Errorf("line %d: %w", line, err)
		}
		if err := visit(row); err != nil {
			return err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("line %d is over %d MiB", line+1, maxRow>>20)
	}
	return lines.Err()
}

// objects is how a file's lines are read. Its first line settles that.
type objects struct {
	key      string
	exported bool
}

func (o *objects) row(text []byte) (row Row, err error) {
	var compact bytes.Buffer
	if err := json.Compact(&compact, text); err != nil {
		return row, fmt.Errorf("not one JSON object: %w", err)
	}
	names, values, err := fieldsOf(compact.Bytes())
	if err != nil {
		return row, err
	}
	if o.key == "" {
		if row, ok := exportedLine(names, text); ok {
			o.exported = true
			return row, checkSurrogates(text)
		} else if o.exported {
			return row, errors.New(`earlier lines are just a "key" and a text "value", and this is not; to store whole objects, pass --key`)
		}
	}
	i, err := Options{Key: o.key}.keyAmong(names)
	if err != nil {
		return row, fmt.Errorf("it has no field %q for its key", o.key)
	}
	o.key, row.Value = names[i], compact.Bytes()
	if first := values[i][0]; first == '-' || first >= '0' && first <= '9' {
		row.Key = string(values[i])
	} else if json.Unmarshal(values[i], &row.Key) != nil {
		return row, fmt.Errorf("its key %q must be a string or a number", o.key)
	}
	return row, checkSurrogates(values[i])
}

func checkSurrogates(text []byte) error {
	if textfile.LoneSurrogate(text) >= 0 {
		return errors.New("it has an escape that is half of a surrogate pair, and stands for no character")
	}
	return nil
}

// exportedLine takes a key with its value, and perhaps the version that it had.
func exportedLine(names []string, text []byte) (row Row, ok bool) {
	var item struct {
		Key       *string `json:"key"`
		KeyBase64 []byte  `json:"key_base64"`
		Value     *string `json:"value"`
		Base64    *[]byte `json:"value_base64"`
		Version   uint64  `json:"version"`
	}
	foreign := slices.ContainsFunc(names, func(name string) bool { return !slices.Contains(exportColumns, name) && name != "key_base64" })
	if foreign || json.Unmarshal(text, &item) != nil || (item.Key == nil) == (item.KeyBase64 == nil) || (item.Value == nil) == (item.Base64 == nil) {
		return row, false
	}
	row.Key = string(item.KeyBase64)
	if item.Key != nil {
		row.Key = *item.Key
	}
	if item.Value != nil {
		row.Value = []byte(*item.Value)
	} else {
		row.Value = *item.Base64
	}
	return row, true
}

// fieldsOf keeps the order and the spelling of an object's fields.
func fieldsOf(valid []byte) (names []string, values []json.RawMessage, err error) {
	if !strings.HasPrefix(string(valid[:min(2, len(valid))]), `{"`) {
		return nil, nil, errors.New("not a JSON object with fields")
	}
	d, seen := json.NewDecoder(bytes.NewReader(valid)), map[string]bool{}
	for _, err = d.Token(); err == nil && d.More(); {
		var value json.RawMessage
		token, _ := d.Token()
		name := fmt.Sprint(token)
		err = d.Decode(&value)
		if seen[name] {
			err = fmt.Errorf("the field %.40q appears twice", name)
		}
		names, values, seen[name] = append(names, name), append(values, value), true
	}
	return names, values, err
}
