package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/syndtr/goleveldb/leveldb/storage"

	"github.com/quorate-net/quorate/internal/codec"
)

// tornFiles has the bytes that are whole in each file whose last write was interrupted.
type tornFiles map[storage.FileDesc]int64

func (t tornFiles) hasJournal() bool {
	for file := range t {
		if file.Type == storage.TypeJournal {
			return true
		}
	}
	return false
}

// inspection checks the database's files before goleveldb opens them. Opening removes
// the tables that the manifest does not list, and takes no notice of a missing journal.
type inspection struct {
	dir   string
	files storage.Storage
	torn  tornFiles
}

// errNoDatabase means that nothing was ever stored in the directory.
var errNoDatabase = errors.New("it holds no database")

func inspect(dir string, files storage.Storage) (tornFiles, error) {
	in := inspection{dir, files, tornFiles{}}
	current, err := files.GetMeta()
	if err != nil {
		return nil, in.explainNoManifest(err)
	}
	records, err := in.readRecords(current)
	if err != nil {
		return nil, err
	}
	m, err := readManifest(records)
	if err != nil {
		return nil, Damaged(dir, fmt.Errorf("%s cannot be read: %w", current, err))
	}
	// goleveldb removes a file only after the manifest has stopped needing it. So if
	// the manifest has lost records that matter, it names a file that is gone.
	if err := in.checkTables(current, m); err != nil {
		return nil, err
	}
	return in.torn, in.checkJournals(current, m)
}

func (in inspection) explainNoManifest(cause error) error {
	var corrupted *storage.ErrCorrupted
	if !errors.Is(cause, fs.ErrNotExist) && !errors.As(cause, &corrupted) {
		return cause
	}
	entries, err := os.ReadDir(in.dir)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(entries, showsUse) {
		return Damaged(in.dir, errors.New("the file CURRENT, or the MANIFEST that it names, is missing or unreadable"))
	}
	return errNoDatabase
}

// showsUse reports whether a file is made only after the first manifest.
func showsUse(entry fs.DirEntry) bool {
	return entry.Name() == flushCountFile || slices.Contains([]string{".log", ".ldb", ".bulk"}, filepath.Ext(entry.Name()))
}

func (in inspection) path(file storage.FileDesc) string { return filepath.Join(in.dir, file.String()) }

func (in inspection) readRecords(file storage.FileDesc) ([][]byte, error) {
	data, err := os.ReadFile(in.path(file))
	if err != nil {
		return nil, err
	}
	records, whole, err := readRecords(data)
	if err != nil {
		return nil, Damaged(in.dir, fmt.Errorf("%s %w", file, err))
	}
	if whole < len(data) {
		in.torn[file] = int64(whole)
	}
	return records, nil
}

func (in inspection) missing(file, current storage.FileDesc) error {
	return Damaged(in.dir, fmt.Errorf("%s is missing, or %s has lost its last records", file, current))
}

func (in inspection) checkJournals(current storage.FileDesc, m manifest) error {
	journals, err := in.files.List(storage.TypeJournal)
	if err != nil {
		return err
	}
	oldest := storage.FileDesc{Type: storage.TypeJournal, Num: m.journal}
	if m.journal == 0 {
		oldest.Num = firstJournal
	}
	isNew := m.journal == 0 && len(journals) == 0
	if !isNew && !slices.Contains(journals, oldest) {
		return in.missing(oldest, current)
	}
	slices.SortFunc(journals, func(a, b storage.FileDesc) int { return int(a.Num - b.Num) })
	var interrupted storage.FileDesc
	for _, journal := range journals {
		if journal.Num < m.journal {
			continue
		}
		records, err := in.readRecords(journal)
		if err != nil {
			return err
		}
		if len(records) > 0 && !interrupted.Zero() {
			return Damaged(in.dir, fmt.Errorf("%s is cut short, and is not the last journal", interrupted))
		}
		if _, torn := in.torn[journal]; torn {
			interrupted = journal
		}
	}
	return nil
}

// firstJournal is the number that goleveldb gives the journal of a new database.
const firstJournal = 1

func (in inspection) checkTables(current storage.FileDesc, m manifest) error {
	for _, number := range slices.Sorted(maps.Keys(m.tableSizes)) {
		table := storage.FileDesc{Type: storage.TypeTable, Num: number}
		sound, err := hasSoundFooter(in.path(table), m.tableSizes[number])
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return in.missing(table, current)
		case err != nil:
			return err
		case !sound:
			return Damaged(in.dir, fmt.Errorf("%s is cut short, or has a bad footer", table))
		}
	}
	return nil
}

// A table ends with two blocks, each with a trailer, and a footer that gives their places.
const (
	blockTrailerBytes = 5
	footerBytes       = 48
	footerMagic       = 0xdb4775248b80fb57
)

// hasSoundFooter checks the one part of a table that has no checksum. goleveldb would
// allocate whatever length it finds there.
func hasSoundFooter(path string, size int64) (bool, error) {
	f, err := os.Open(path)
	if err != nil {
		return false, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil || info.Size() != size || size < footerBytes {
		return false, err
	}
	footer := make([]byte, footerBytes)
	if _, err := f.ReadAt(footer, size-footerBytes); err != nil {
		return false, err
	}
	r := codec.NewReader(footer)
	metaStart, metaLength := r.Uint(), r.Uint()
	indexStart, indexLength := r.Uint(), r.Uint()
	adjacent := metaStart+metaLength+blockTrailerBytes == indexStart && indexStart+indexLength+blockTrailerBytes == uint64(size-footerBytes)
	return adjacent && binary.LittleEndian.Uint64(footer[footerBytes-8:]) == footerMagic, nil
}
