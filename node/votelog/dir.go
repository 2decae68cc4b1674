package votelog

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/quorate-net/quorate/internal/fsutil"
)

// Dir is the directory that holds the log. A change is durable when the method
// that made it returns.
type Dir interface {
	// Path names a file for people.
	Path(name string) string
	// List returns the names of the files, sorted.
	List() ([]string, error)
	Read(name string) ([]byte, error)
	// Append adds data to the end of a file, which it creates if need be. If it
	// fails or is interrupted, a prefix of data may be there.
	Append(name string, data []byte) error
	// Truncate also makes what is kept durable.
	Truncate(name string, size int) error
	// Create makes an empty file.
	Create(name string) error
	Rename(from, to string) error
	Remove(name string) error
}

// OSDir is a Dir on disk.
type OSDir struct {
	path string
	// last is the file last appended to.
	last     *os.File
	identity *fsutil.Identity
}

// OpenDir creates the directory if need be.
func OpenDir(path string) (*OSDir, error) { return &OSDir{path: path}, fsutil.MkdirAll(path) }

// Path implements Dir.
func (d *OSDir) Path(name string) string { return filepath.Join(d.path, name) }

// List implements Dir.
func (d *OSDir) List() ([]string, error) {
	entries, err := os.ReadDir(d.path)
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, err
}

// Read implements Dir.
func (d *OSDir) Read(name string) ([]byte, error) { return os.ReadFile(d.Path(name)) }

func (d *OSDir) use(name string) error {
	if d.last != nil && filepath.Base(d.last.Name()) == name {
		return nil
	}
	if err := d.Close(); err != nil {
		return err
	}
	f, err := os.OpenFile(d.Path(name), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	d.last = f
	d.identity, err = fsutil.Identify(d.Path(name))
	if err != nil {
		return err
	}
	return fsutil.SyncDir(d.path)
}

// Append implements Dir.
func (d *OSDir) Append(name string, data []byte) error {
	if err := d.use(name); err != nil {
		return err
	}
	if _, err := d.last.Write(data); err != nil {
		return err
	}
	if err := d.last.Sync(); err != nil {
		return err
	}
	return d.identity.Check()
}

// Truncate implements Dir.
func (d *OSDir) Truncate(name string, size int) error {
	if err := d.use(name); err != nil {
		return err
	}
	return errors.Join(d.last.Truncate(int64(size)), d.last.Sync())
}

// Create implements Dir.
func (d *OSDir) Create(name string) error {
	return errors.Join(os.WriteFile(d.Path(name), nil, 0o600), fsutil.SyncDir(d.path))
}

// Rename implements Dir.
func (d *OSDir) Rename(from, to string) error {
	err := os.Rename(d.Path(from), d.Path(to))
	return errors.Join(err, fsutil.SyncDir(d.path))
}

// Remove implements Dir.
func (d *OSDir) Remove(name string) error {
	return errors.Join(os.Remove(d.Path(name)), fsutil.SyncDir(d.path))
}

// Close releases the open file.
func (d *OSDir) Close() error {
	if d.last == nil {
		return nil
	}
	f := d.last
	d.last = nil
	return f.Close()
}
