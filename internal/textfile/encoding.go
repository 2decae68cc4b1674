package textfile

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Legacy is what text is taken for if it is no kind of Unicode.
var Legacy encoding.Encoding = charmap.Windows1252

// longestRun of accented letters is more than Western words have. Other scripts have more.
const longestRun = 3

// UTF8 converts a whole file, without any byte-order mark.
func UTF8(data []byte) ([]byte, error) {
	if utf8.Valid(data) && bytes.IndexByte(data, 0) < 0 {
		return bytes.TrimPrefix(data, []byte("\ufeff")), nil
	}
	e, err := Detect(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	return e.NewDecoder().Bytes(data)
}

// Detect reads text to its end, and returns its encoding. It fails where a guess
// could change a key or a value unnoticed.
func Detect(r io.Reader) (encoding.Encoding, error) {
	in := bufio.NewReader(r)
	head, _ := in.Peek(4)
	if e := wide(head); e != nil {
		if size, err := io.Copy(io.Discard, in); err != nil || size%2 != 0 {
			return nil, cmp.Or(err, errors.New("the UTF-16 text is cut short"))
		}
		return e, nil
	}
	// These are the first lines that have a character of UTF-8, and a stray byte.
	var modern, stray int
	for line, run := 1, 0; ; {
		r, size, err := in.ReadRune()
		run++
		if r != utf8.RuneError {
			run = 0
		}
		switch {
		case errors.Is(err, io.EOF) && stray > 0:
			return Legacy, nil
		case errors.Is(err, io.EOF):
			return unicode.UTF8BOM, nil
		case err != nil:
			return nil, err
		case r == 0:
			return nil, fmt.Errorf("line %d has a zero byte, so this is not a text file", line)
		case r == '\n':
			line++
		case size > 1:
			modern = cmp.Or(modern, line)
		case r == utf8.RuneError:
			_ = in.UnreadRune()
			if b, _ := in.ReadByte(); charmap.Windows1252.DecodeByte(b) == utf8.RuneError || run > longestRun {
				return nil, fmt.Errorf("line %d is not UTF-8 or Windows-1252 text; save the file as UTF-8", line)
			}
			stray = cmp.Or(stray, line)
		}
		if modern > 0 && stray > 0 {
			return nil, fmt.Errorf("line %d is not UTF-8 text, although line %d has some; save the file as UTF-8", stray, modern)
		}
	}
}

// wide finds UTF-16 and UTF-32. Without a mark, it relies on an ASCII first character.
func wide(head []byte) encoding.Encoding {
	if string(head) == "\xff\xfe\x00\x00" || string(head) == "\x00\x00\xfe\xff" {
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	} else if len(head) < 2 {
		return nil
	}
	switch a, b := head[0], head[1]; {
	case a == 0xff && b == 0xfe, a != 0 && b == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case a == 0xfe && b == 0xff, a == 0 && b != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}
