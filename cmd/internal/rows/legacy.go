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
var unwestern = regexp.MustCompile(`è[aeiouk]|[aeiou]è$|iæ$|[aeiou]ø|^[pkt]ø[ei]|[ìù]\pL|ê[bdkg]|ñ([^aeiouáéíóú]|$)|õ[^e]|ã[^oeisz]|\pLþ|œ([^uiln]|$)|ÿ$|` +
	`[£¥³¹º±¼¾¯]\pL\pL|\pL[£¥³¹º±¼¾¯]\pL|\pL\pL\pL[³¹]|\pL¿`)

func accentsOf(text string) string {
	return strings.Map(func(r rune) rune {
		if r < utf8.RuneSelf || !unicode.IsLower(r) || r == 'º' || r == 'ª' || r == 'µ' {
			return -1
		}
		return r
	}, strings.ToLower(text))
}

func fitsOneOf(alphabets []string, text string) bool {
	accents := accentsOf(text)
	return slices.ContainsFunc(alphabets, func(alphabet string) bool { return strings.Trim(accents, alphabet) == "" })
}

// isWestern also takes a word that Windows-1250 reads the same, as that is right either way.
func isWestern(word string) bool {
	return !unwestern.MatchString(strings.ToLower(word)) && (central(word) == word || fitsOneOf(westernAlphabets, word))
}

// legacyText is what has been seen of a file that is not Unicode.
type legacyText struct {
	// letters has each accented one once.
	letters string
	// doubt is the error for the first word that Windows-1250 reads differently.
	doubt error
}

func (t *legacyText) add(word string, line int) error {
	for _, letter := range accentsOf(word) {
		if !strings.ContainsRune(t.letters, letter) {
			t.letters += string(letter)
		}
	}
	doubt := fmt.Errorf("line %d is not UTF-8, and has %q in windows-1252 but %q in windows-1250; name its encoding with --encoding", line, word, central(word))
	if t.doubt == nil && central(word) != word {
		t.doubt = doubt
	}
	if !isWestern(word) {
		return doubt
	}
	return nil
}

// verdict fails if the file would be in several Western languages, or else in one of Central Europe.
func (t *legacyText) verdict() error {
	if !fitsOneOf(westernAlphabets, t.letters) && fitsOneOf(centralAlphabets, central(t.letters)) {
		return t.doubt
	}
	return nil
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
	var seen legacyText
	for {
		b, err := text.ReadByte()
		r := charmap.Windows1252.DecodeByte(b)
		inWord := err == nil && (unicode.IsLetter(r) || r >= utf8.RuneSelf && !strings.ContainsRune("\u00a0’–—«»“”", r))
		if inWord && len(word) < longestWord {
			word = append(word, r)
			continue
		}
		if slices.ContainsFunc(word, func(r rune) bool { return r >= utf8.RuneSelf }) {
			if err := seen.add(string(word), line); err != nil {
				return err
			}
		}
		if errors.Is(err, io.EOF) {
			return seen.verdict()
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

// centralAlphabets has the accented letters of the languages that are written in Windows-1250.
var centralAlphabets = []string{"áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "čćđšž", "áéíóöőúüű", "ăâîşţ"}
