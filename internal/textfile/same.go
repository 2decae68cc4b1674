package textfile

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
)

// SameJSON reports whether two texts hold one value. It ignores only layout, escapes
// and the order of fields.
func SameJSON(a, b []byte) bool {
	if bytes.Equal(a, b) {
		return true
	}
	var first, second json.RawMessage
	return ParseJSON(a, &first) == nil && ParseJSON(b, &second) == nil && sameValue(first, second)
}

// sameValue takes valid JSON without space around it.
func sameValue(a, b json.RawMessage) bool {
	if a[0] != b[0] {
		return false
	}
	switch a[0] {
	case '{':
		return maps.EqualFunc(decodeValid[map[string]json.RawMessage](a), decodeValid[map[string]json.RawMessage](b), sameValue)
	case '[':
		return slices.EqualFunc(decodeValid[[]json.RawMessage](a), decodeValid[[]json.RawMessage](b), sameValue)
	case '"':
		return decodeValid[string](a) == decodeValid[string](b)
	}
	return bytes.Equal(a, b)
}

func decodeValid[T map[string]json.RawMessage | []json.RawMessage | string](data json.RawMessage) (value T) {
	_ = json.Unmarshal(data, &value) // its first byte has shown that it is a T
	return value
}
