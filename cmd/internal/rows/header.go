package rows

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// Nothing in a CSV file says whether it has a header. Its first row is taken for one only if something
// sets it apart from the data and nothing makes it look like data, as it would otherwise be lost.

// One of the sureNames makes a header, as values seldom are those. It takes two of the commonNames.
var (
	sureNames = strings.Fields(`name title description date timestamp email e-mail phone telephone address city country postcode amount price
		quantity qty balance username surname firstname lastname sku isbn uuid hostname value vorname nachname nom prénom nombre`)
	commonNames = strings.Fields(`type kind category status state time year month day mail street town region zip code number cost total count
		currency user login customer client account company product item url host note notes comment text label tag role group department
		owner author age gender colour color size ref reference word term language version setting path file first last question answer
		source target from to start end`)
)

// isAmong also takes a name such as customer_id or "Full name", by its last word.
func isAmong(names []string, cell string) bool {
	words := strings.FieldsFunc(tidy(cell), func(r rune) bool { return r == '_' || r == ' ' })
	return slices.Contains(names, fold(cell)) || len(words) > 0 && slices.Contains(names, words[len(words)-1])
}

// shapes are the kinds of cell that are no words. The first that matches counts.
var shapes = []struct {
	name    string
	pattern *regexp.Regexp
}{
	{"missing", regexp.MustCompile(`^(?i:n/?a|null|none|nan|-+|\?)$`)},
	{"number", regexp.MustCompile(`^\PL*\d\PL*$`)},
	{"address", regexp.MustCompile(`\S@\S|://`)},
	{"truth", regexp.MustCompile(`^(?i:true|false|yes|no)$`)},
	{"code", regexp.MustCompile(`^\d|^\pL{1,4}[-/]?\d\d|\d{3}`)},
}

var year = regexp.MustCompile(`^(19|20)\d\d$`)

// shapeOf returns "" for words.
func shapeOf(cell string) string {
	for _, shape := range shapes {
		if shape.pattern.MatchString(cell) {
			return shape.name
		}
	}
	return ""
}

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

// clues is what the cells of a first row say, each held against its column.
type clues struct {
	likeData, aboveData, otherStyle bool
	styles                          map[string]bool
}

func (c *clues) add(top string, cells []string) {
	shape := shapeOf(top)
	if year.MatchString(top) && countOf(cells, year.MatchString) < len(cells) {
		shape = ""
	}
	hasShape := func(wanted string) int {
		return countOf(cells, func(cell string) bool { return shapeOf(cell) == wanted })
	}
	c.likeData = c.likeData || slices.Contains(cells, top) || shape == "missing" || shape != "" && hasShape(shape) > 0
	if len(cells) > 0 {
		first := shapeOf(cells[0])
		c.aboveData = c.aboveData || first != "" && first != shape && hasShape(first)+hasShape("missing") >= len(cells)
		c.otherStyle = c.otherStyle || countOf(cells, func(cell string) bool { return style(cell) == style(top) }) == 0
	}
	c.styles[style(top)] = true
}

// isSurelyHeader takes a row and some of those below it.
func isSurelyHeader(first record, below []record) bool {
	names := first.cells[:first.width()]
	if slices.ContainsFunc(names, func(name string) bool { return isAmong([]string{"key", "id"}, name) }) {
		return true
	}
	below = slices.DeleteFunc(slices.Clone(below), func(r record) bool { return slices.Equal(r.cells, first.cells) })
	c := clues{styles: map[string]bool{}}
	for i, name := range names {
		if !blank(name) {
			c.add(strings.TrimSpace(name), column(below, i))
		}
	}
	// A value such as "Mexico City" ends in a name too, but each of its words has a capital.
	sure := countOf(names, func(name string) bool { return isAmong(sureNames, name) && !isTitleOfWords(name) })
	known := countOf(names, func(name string) bool { return isAmong(sureNames, name) || isAmong(commonNames, name) })
	styleSetsItApart := c.otherStyle && len(c.styles) == 1 && !c.styles["capitals"]
	return !c.likeData && (sure > 0 || known >= min(2, len(names)) || c.aboveData || styleSetsItApart)
}

func isTitleOfWords(cell string) bool {
	words := strings.Fields(cell)
	return len(words) > 1 && style(words[len(words)-1]) == "mixed" && !slices.Contains(sureNames, fold(cell))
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
