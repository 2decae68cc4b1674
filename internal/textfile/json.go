package textfile

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strconv"
	"strings"
)

const (
	// maxDepth allows for a successor genesis, which holds each of its predecessors two levels down.
	maxDepth = 256
	// typeDepth is how far field names are looked for, in types that may hold themselves.
	typeDepth = 8
)

// ParseJSON decodes one JSON value into v. An unknown or repeated field is an
// error: both would silently drop something that the author wrote.
func ParseJSON[T any](data []byte, v *T) error {
	data, err := UTF8(data)
	if err != nil {
		return err
	}
	if at := LoneSurrogate(data); at >= 0 {
		return fmt.Errorf("line %d: %s is half of a surrogate pair, and stands for no character", lineAt(data, int64(at)), data[at:][:escapeLength])
	}
	d := json.NewDecoder(bytes.NewReader(data))
	d.DisallowUnknownFields()
	d.UseNumber()
	if err := d.Decode(v); err != nil {
		if quoted, unknown := strings.CutPrefix(err.Error(), "json: unknown field "); unknown {
			name, _ := strconv.Unquote(quoted)
			at := max(0, bytes.Index(data, []byte(quoted)))
			return fmt.Errorf("line %d: %s", lineAt(data, int64(at)), Unknown("field", name, namesBeside(name, data, reflect.TypeFor[T](), typeDepth)))
		}
		return explain(data, err)
	}
	end := d.InputOffset()
	if _, err := d.Token(); !errors.Is(err, io.EOF) {
		return fmt.Errorf("line %d: text after the end of the JSON value", lineAt(data, end))
	}
	d = json.NewDecoder(bytes.NewReader(data))
	d.UseNumber()
	if err := refuseRepeats(d, 0); err != nil {
		return fmt.Errorf("line %d: %w", lineAt(data, d.InputOffset()), err)
	}
	return nil
}

func lineAt(data []byte, offset int64) int {
	return 1 + bytes.Count(data[:min(offset, int64(len(data)))], []byte("\n"))
}

func explain(data []byte, err error) error {
	var syntax *json.SyntaxError
	var mismatch *json.UnmarshalTypeError
	switch {
	case errors.Is(err, io.EOF):
		return errors.New("empty, but JSON was expected")
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the JSON is cut short")
	case errors.As(err, &syntax):
		return fmt.Errorf("line %d: not valid JSON: %w", lineAt(data, syntax.Offset), err)
	case errors.As(err, &mismatch):
		place := "the top level"
		if mismatch.Field != "" {
			place = fmt.Sprintf("%q", writtenPath(mismatch.Field))
		}
		return fmt.Errorf("line %d: %s must be %s, not %.40s", lineAt(data, mismatch.Offset), place, jsonType(mismatch.Type), mismatch.Value)
	}
	if _, bad := errors.AsType[base64.CorruptInputError](err); bad {
		return errors.New("a field that takes base64 holds something else")
	}
	return fmt.Errorf("%.200s", strings.TrimPrefix(err.Error(), "json: "))
}

func jsonType(t reflect.Type) string {
	switch kind := t.Kind(); {
	case kind == reflect.Struct:
		return "an object"
	case kind == reflect.Bool:
		return "true or false"
	case kind >= reflect.Int && kind <= reflect.Int64:
		return "a whole number that fits in 64 bits"
	case kind >= reflect.Uint && kind <= reflect.Uint64:
		return "a whole number from 0 up"
	case kind == reflect.Pointer:
		return jsonType(t.Elem())
	case kind == reflect.Slice && t.Elem().Kind() != reflect.Uint8:
		return "a list"
	}
	return "a string"
}

func refuseRepeats(d *json.Decoder, depth int) error {
	token, err := d.Token()
	open, nested := token.(json.Delim)
	if err != nil || !nested {
		return err
	}
	if depth > maxDepth {
		return errors.New("nested too deeply")
	}
	var seen map[string]bool
	if open == '{' {
		seen = map[string]bool{}
	}
	for d.More() {
		if seen != nil {
			token, err = d.Token()
			if err != nil {
				return err
			}
			// encoding/json matches fields in any letter case.
			name := strings.ToLower(strings.ToUpper(fmt.Sprint(token)))
			if seen[name] {
				return fmt.Errorf("field %.40q appears twice", name)
			}
			seen[name] = true
		}
		if err := refuseRepeats(d, depth+1); err != nil {
			return err
		}
	}
	_, err = d.Token()
	return err
}

// FormatJSON renders v for people: indented, with a final newline.
func FormatJSON[T any](v T) ([]byte, error) {
	var buf bytes.Buffer
	e := json.NewEncoder(&buf)
	e.SetEscapeHTML(false)
	e.SetIndent("", "  ")
	err := e.Encode(v)
	return buf.Bytes(), err
}

// ParseVersioned decodes a file that has a "format" field, from 1 up to format. A
// newer one is refused by name, before its unknown fields can be reported as mistakes.
func ParseVersioned[T any](data []byte, what string, format int, v *T) error {
	var file struct {
		Format int `json:"format"`
	}
	if text, err := UTF8(data); err == nil && json.Unmarshal(text, &file) == nil && file.Format > format {
		return fmt.Errorf("%s format %d is newer than this program's format %d; upgrade quorate", what, file.Format, format)
	}
	err := ParseJSON(data, v)
	if err == nil && file.Format < 1 {
		err = fmt.Errorf(`"format" must be %d`, format)
	}
	if err != nil {
		return fmt.Errorf("not a valid %s: %w", what, err)
	}
	return nil
}
