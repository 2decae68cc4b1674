package rows

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
)

// indexName is given to a first column that has labels and no name.
const indexName = "index"

// nameColumns settles what the cells of each row are. below has the first rows of data.
func (f *File) nameColumns(names []string, below []record) (err error) {
	t := &f.table
	for _, name := range names {
		name = tidy(name)
		if name != "" && slices.Contains(t.columns, name) {
			return fmt.Errorf("two columns are named %.40q", name)
		}
		t.columns = append(t.columns, name)
	}
	isExport := t.isCutDownExport(below)
	if t.columns[0] == "" && len(column(below, 0)) > 0 {
		if err := f.takeIndex(below, isExport && f.Key == ""); err != nil {
			return err
		}
	}
	t.key, err = f.keyAmong(t.columns)
	if err != nil {
		return err
	}
	for t.columns[t.key] == "" {
		t.key++
	}
	t.exported = t.key == 0 && slices.Equal(t.columns, exportColumns) || isExport && f.Key == "" && t.columns[0] != indexName
	switch {
	case t.exported && !slices.Contains(t.columns, "value_base64"):
		f.Notes = append(f.Notes, "it is read as an export, so each value is stored as it is shown; one that was not text is empty without its value_base64")
	case isExport && !t.exported:
		f.Notes = append(f.Notes, "each row is stored as an object; to restore the values of an export, leave out --key")
	}
	return nil
}

// takeIndex handles the column that pandas and R write before the others.
func (f *File) takeIndex(below []record, isExport bool) error {
	t, labels := &f.table, column(below, 0)
	first, _ := strconv.Atoi(labels[0])
	t.numbered = first == 0 || first == 1
	for i, label := range labels {
		t.numbered = t.numbered && label == strconv.Itoa(first+i)
	}
	t.numbered = t.numbered || isExport && countOf(labels, isWholeNumber) == len(labels)
	key, _ := f.keyAmong(t.columns)
	isGuess := key == 0 && f.Key == ""
	next := column(below, 1)
	nextIsNumbers := countOf(next, func(cell string) bool { return shapeOf(cell) == "number" }) == len(next)
	switch {
	case isGuess && (!t.numbered || nextIsNumbers):
		return fmt.Errorf("the first column has no name, and may or may not be the key; pass --key %s, or --key with another column", indexName)
	case t.numbered && fold(f.Key) != indexName:
		f.Notes = append(f.Notes, "the first column only numbers the rows, and is left out")
		return nil
	case slices.Contains(t.columns, indexName):
		return errors.New("the first column has no name; name all with --columns, and pass --header-line")
	}
	t.columns[0], t.numbered = indexName, false
	f.Notes = append(f.Notes, fmt.Sprintf("the first column has no name, and is stored as %q", indexName))
	return nil
}

func isWholeNumber(cell string) bool {
	_, err := strconv.ParseUint(cell, 10, 64)
	return err == nil
}

func (t table) isCutDownExport(below []record) bool {
	foreign := slices.ContainsFunc(t.columns, func(name string) bool { return name != "" && !slices.Contains(exportColumns, name) })
	if i := slices.Index(t.columns, "version"); i >= 0 {
		versions := column(below, i)
		foreign = foreign || countOf(versions, isWholeNumber) < len(versions)
	}
	return !foreign && slices.Contains(t.columns, "key") && slices.Contains(t.columns, "value")
}
