package rows

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// Nothing in a CSV file says whether it has a header. Its first row is taken for one only if something
// sets it apart from the data, as it would otherwise be lost.

// commonNames are names that columns often have, and that values seldom are.
var commonNames = strings.Fields(`key id value name title description type kind category status state date time timestamp year month
	day email e-mail mail phone telephone address street city town country region zip postcode code number no amount price cost total
	quantity qty count balance currency user username login customer client account company product item sku isbn url host hostname
	note notes comment text label tag role group department owner author age gender colour color size surname firstname lastname
	uuid ref reference word term language version setting path file`)

func isCommonName(cell string) bool {
	name := tidy(cell)
	if i := strings.LastIndexByte(name, '_'); i > 0 {
		name = name[i+1:]
	}
	return slices.Contains(commonNames, name) || slices.Contains(commonNames, fold(name))
}

func endsInCommonName(cell string) bool {
	words := strings.Fields(cell)
	return len(words) > 0 && isCommonName(words[len(words)-1])
}

// datum matches what is a number, a date, an amount, a code with digits, an e-mail address, a URL or a truth value.
var datum = regexp.MustCompile(`^\PL{0,3}\d|^\pL{1,4}[-/]?\d\d|\d{3}|\S@\S|://|^(?i:true|false)$`)

// style tells words in lower case from those in capitals, and from those that only start with one.
func style(cell string) string {
	switch {
	case !strings.ContainsFunc(cell, unicode.IsUpper) && !strings.ContainsFunc(cell, unicode.IsLower):
		return "no case"
	case cell == strings.ToLower(cell):
		return "lower"
	case cell == strings.ToUpper(cell):
		return "capitals"
	}
	return "mixed"
}

// isSurelyHeader takes a row and some of those below it.
func isSurelyHeader(first record, below []record) bool {
	names := first.cells[:first.width()]
	if slices.ContainsFunc(names, isCommonName) || 2*countOf(names, endsInCommonName) > len(names) {
		return true
	}
	var namesData, sharesData, otherStyle bool
	styles := map[string]bool{}
	for i, name := range names {
		cells := column(below, i)
		if blank(name) || len(cells) == 0 {
			continue
		}
		name = strings.TrimSpace(name)
		data := countOf(cells, datum.MatchString)
		namesData = namesData || !datum.MatchString(name) && data == len(cells)
		sharesData = sharesData || datum.MatchString(name) && data > 0
		otherStyle = otherStyle || countOf(cells, func(cell string) bool { return style(cell) == style(name) }) == 0
		styles[style(name)] = true
	}
	return !sharesData && (namesData || otherStyle && len(styles) == 1)
}

// column returns the cells that are not blank.
func column(records []record, index int) (cells []string) {
	for _, r := range records {
		if index < len(r.cells) && !blank(r.cells[index]) {
			cells = append(cells, strings.TrimSpace(r.cells[index]))
		}
	}
	return cells
}

func countOf(cells []string, matches func(string) bool) (n int) {
	for _, cell := range cells {
		if matches(cell) {
			n++
		}
	}
	return n
}
