package rows

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Nothing in a file says which code page it has. Text that is not Unicode is taken for Windows-1252 only if
// each of its words could be of a language that is written in that.

// westernAlphabets has the accented letters of each such language.
var westernAlphabets = []string{
	"àâæçéèêëîïôœùûüÿ", "áéíñóúü", "áâãàçéêíóôõúü", "àèéìíòóù", "àçèéíïòóúü", "äöüß", "áéèëíïóöúü", "æøåé", "åäöéšž", "áæðéíóöúýþ",
}

// unwestern matches what the letters of Central Europe and Turkey turn into, where no Western word has it.
var unwestern = regexp.MustCompile(`è[aeiou]|iæ$|[aeiou]ø|[ìù]\pL|ñ([^aeiouáéíóú]|$)|õ[^e]|ã[^oeismnb]|\pLþ|œ([^uiln]|$)|ÿ$|` +
	`[£¥³¹º±¼¾¯]\pL\pL|\pL[£¥³¹º±¼¾¯]\pL|\pL\pL\pL[³¹]|\pL¿`)

func isWestern(word string) bool {
	word = strings.ToLower(word)
	if unwestern.MatchString(word) {
		return false
	}
	accented := strings.Map(func(r rune) rune {
		if r < utf8.RuneSelf || !unicode.IsLower(r) || r == 'º' || r == 'ª' || r == 'µ' {
			return -1
		}
		return r
	}, word)
	// A word that Windows-1250 reads the same is right either way.
	return central(word) == word || slices.ContainsFunc(westernAlphabets, func(alphabet string) bool { return strings.Trim(accented, alphabet) == "" })
}

// central reads the bytes of a word as Windows-1250.
func central(word string) string {
	return strings.Map(func(r rune) rune {
		b, _ := charmap.Windows1252.EncodeRune(r)
		return charmap.Windows1250.DecodeByte(b)
	}, word)
}

// checkWestern reads a file that is not Unicode.
func checkWestern(in io.Reader) error {
	const longestWord = 64
	text, line := bufio.NewReader(in), 1
	var word []rune
	for {
		b, err := text.ReadByte()
		r := charmap.Windows1252.DecodeByte(b)
		inWord := err == nil && (unicode.IsLetter(r) || r >= utf8.RuneSelf && !strings.ContainsRune("\u00a0’–—«»“”", r))
		if inWord && len(word) < longestWord {
			word = append(word, r)
			continue
		}
		if slices.ContainsFunc(word, func(r rune) bool { return r >= utf8.RuneSelf }) && !isWestern(string(word)) {
			return fmt.Errorf("line %d is not UTF-8, and has %q in windows-1252 but %q in windows-1250; name its encoding with --encoding",
				line, string(word), central(string(word)))
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		word = word[:0]
		if b == '\n' {
			line++
		}
	}
}
