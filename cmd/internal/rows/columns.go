package rows

import (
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
	if labels := column(below, 0); t.columns[0] == "" && len(labels) > 0 {
		if err := f.takeIndex(labels); err != nil {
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
	t.exported = t.key == 0 && slices.Equal(t.columns, exportColumns) || f.Key == "" && t.isCutDownExport()
	if t.exported {
		f.Notes = append(f.Notes, "it is read as an export, so each value is stored as it is")
	}
	return nil
}

// takeIndex handles the column that pandas and R write before the others.
func (f *File) takeIndex(labels []string) error {
	t := &f.table
	first, _ := strconv.Atoi(labels[0])
	t.numbered = first == 0 || first == 1
	for i, label := range labels {
		t.numbered = t.numbered && label == strconv.Itoa(first+i)
	}
	if t.numbered && fold(f.Key) != indexName {
		f.Notes = append(f.Notes, "the first column only numbers the rows, and is left out")
		return nil
	}
	if slices.Contains(t.columns, indexName) {
		return fmt.Errorf("the first column has no name; name all with --columns, and pass --header-line")
	}
	t.columns[0], t.numbered = indexName, false
	if key, _ := f.keyAmong(t.columns); key == 0 && f.Key == "" {
		return fmt.Errorf("the first column has no name, and may or may not be the key; pass --key %s, or --key with another column", indexName)
	}
	f.Notes = append(f.Notes, fmt.Sprintf("the first column has no name, and is stored as %q", indexName))
	return nil
}

func (t table) isCutDownExport() bool {
	foreign := slices.ContainsFunc(t.columns, func(name string) bool { return name != "" && !slices.Contains(exportColumns, name) })
	return !foreign && slices.Contains(t.columns, "key") && slices.Contains(t.columns, "value")
}
