// Package textfile reads the text files that people type and editors re-save.
package textfile

import (
	"fmt"
	"io"
	"os"
)

// MaxSize bounds a file that is read whole.
const MaxSize = 32 << 20

// Read returns the content of a file, unconverted.
func Read(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := ReadAll(f)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, nil
}

// Load reads and parses a file, and names it in any error.
func Load[T any](path string, parse func([]byte) (T, error)) (v T, err error) {
	data, err := Read(path)
	if err != nil {
		return v, err
	}
	v, err = parse(data)
	if err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return v, err
}

// ReadAll reads r to its end, up to MaxSize.
func ReadAll(r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if len(data) > MaxSize {
		return nil, fmt.Errorf("larger than %d MiB", MaxSize>>20)
	}
	return data, err
}
