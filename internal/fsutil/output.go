package fsutil

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// WriteOutput is WriteFile for a file that the user has named. It writes through a symbolic link.
func WriteOutput(path string, data []byte, mode fs.FileMode) error {
	return StreamOutput(path, mode, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// StreamOutput is WriteOutput for content that is streamed.
func StreamOutput(path string, mode fs.FileMode, write func(io.Writer) error) error {
	if _, err := os.Lstat(path); err != nil {
		return Replace(path, mode, write)
	}
	info, err := os.Stat(path)
	if err != nil {
		return writeInPlace(path, mode, write) // a link to a file that does not exist yet
	}
	// Replacing the file behind /dev/stdout, or opening it anew, would lose what else is written there.
	for _, stream := range []*os.File{os.Stdout, os.Stderr} {
		if open, err := stream.Stat(); err == nil && os.SameFile(open, info) {
			return write(stream)
		}
	}
	target, err := filepath.EvalSymlinks(path)
	if err != nil || !info.Mode().IsRegular() {
		return writeInPlace(path, mode, write)
	}
	return Replace(target, mode, write)
}

func writeInPlace(path string, mode fs.FileMode, write func(io.Writer) error) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, mode)
	if err != nil {
		return err
	}
	return errors.Join(write(f), f.Close())
}

// CanBeOutput reports whether a path is no directory, and lies in one that exists. It follows a link that leads nowhere yet.
func CanBeOutput(path string) bool {
	if info, err := os.Stat(path); err == nil {
		return !info.IsDir()
	}
	if target, err := os.Readlink(path); err == nil && filepath.IsAbs(target) {
		path = target
	} else if err == nil {
		path = filepath.Join(filepath.Dir(path), target)
	}
	return Exists(filepath.Dir(path))
}
