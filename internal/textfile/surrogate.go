package textfile

import (
	"bytes"
	"strconv"
	"unicode"
	"unicode/utf16"
)

const escapeLength = len(`\ud83d`)

// LoneSurrogate returns the offset of the first escape in JSON that is half of a pair, or -1. encoding/json
// would turn each into the same replacement character, and so two keys into one.
func LoneSurrogate(data []byte) int {
	for at := 0; at < len(data); {
		offset := bytes.IndexByte(data[at:], '\\')
		if offset < 0 {
			break
		}
		at += offset
		first := escapedRune(data[at:])
		switch {
		case !utf16.IsSurrogate(first):
			at += len(`\\`)
		case utf16.DecodeRune(first, escapedRune(data[at+escapeLength:])) == unicode.ReplacementChar:
			return at
		default:
			at += 2 * escapeLength
		}
	}
	return -1
}

// escapedRune returns 0 unless the text starts with a \u escape.
func escapedRune(text []byte) rune {
	if len(text) < escapeLength || !bytes.HasPrefix(text, []byte(`\u`)) {
		return 0
	}
	n, _ := strconv.ParseUint(string(text[2:escapeLength]), 16, 16)
	return rune(n)
}
