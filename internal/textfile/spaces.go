package textfile

import (
	"bytes"
	"unicode"
)

// PlainSpaces replaces no-break spaces and their like, which come along with text that is copied from a web
// page. It leaves alone those in quotes, which may be part of a path.
func PlainSpaces(settings []byte) []byte {
	const comment = '#'
	var within rune
	var escaped bool
	return bytes.Map(func(r rune) rune {
		wasEscaped := escaped
		escaped = within == '"' && r == '\\' && !wasEscaped
		switch {
		case r == '\n' || r == within && r != comment && !wasEscaped:
			within = 0
		case within != 0:
		case r == '"' || r == '\'' || r == comment:
			within = r
		case unicode.Is(unicode.Zs, r) || r == '\u200b' || r == '\ufeff':
			return ' '
		}
		return r
	}, settings)
}
