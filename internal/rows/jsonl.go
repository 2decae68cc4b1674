package rows

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
)

func (f *File) readLines(in io.Reader, visit func(Row) error) error {
	lines, line, key := bufio.NewScanner(in), 0, f.Key
	lines.Buffer(nil, maxRow)
	for lines.Scan() {
		line++
		// Each of several joined files may have brought its mark along.
		text := bytes.TrimPrefix(lines.Bytes(), []byte("\ufeff"))
		if blank(string(text)) {
			continue
		}
		row, err := f.object(text, &key)
		if row.Line = line; err != nil {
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

// object reads one line. The first that is not export's fixes the name of the key.
func (f *File) object(text []byte, key *string) (row Row, err error) {
	var compact bytes.Buffer
	if err := json.Compact(&compact, text); err != nil {
		return row, fmt.Errorf("not one JSON object: %w", err)
	}
	if row, ok := exportedLine(text); ok && f.Key == "" {
		return row, nil
	}
	names, values, err := fieldsOf(compact.Bytes())
	if err != nil {
		return row, err
	}
	i, err := Options{Key: *key}.keyAmong(names)
	if err != nil {
		return row, fmt.Errorf("it has no field %q for its key", *key)
	}
	*key, row.Value = names[i], compact.Bytes()
	if first := values[i][0]; first == '-' || first >= '0' && first <= '9' {
		row.Key = string(values[i])
	} else if json.Unmarshal(values[i], &row.Key) != nil {
		return row, fmt.Errorf("its key %q must be a string or a number", *key)
	}
	return row, nil
}

// exportedLine takes a key with its value, and perhaps the version that it had.
func exportedLine(text []byte) (row Row, ok bool) {
	var item struct {
		Key     *string `json:"key"`
		Value   *string `json:"value"`
		Base64  *[]byte `json:"value_base64"`
		Version uint64  `json:"version"`
	}
	d := json.NewDecoder(bytes.NewReader(text))
	if d.DisallowUnknownFields(); d.Decode(&item) != nil || item.Key == nil || (item.Value == nil) == (item.Base64 == nil) {
		return row, false
	} else if item.Value != nil {
		return Row{Key: *item.Key, Value: []byte(*item.Value)}, true
	}
	return Row{Key: *item.Key, Value: *item.Base64}, true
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
		if err = d.Decode(&value); seen[name] {
			err = fmt.Errorf("the field %.40q appears twice", name)
		}
		names, values, seen[name] = append(names, name), append(values, value), true
	}
	return names, values, err
}
