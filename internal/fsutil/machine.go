package fsutil

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"sync"
	"syscall"
)

// OpenFileShare is a quarter of the files that this process may have open. The API's connections get one
// share, inbound libp2p connections another, and the database's tables a third. So whatever callers do, the
// last is left for the vote log and for the links that this node dials.
var OpenFileShare = sync.OnceValue(func() int {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return 256
	}
	return int(min(limit.Cur, math.MaxInt32)) / 4
})

// Room is the space on a file system, in bytes.
type Room struct{ Free, Total uint64 }

// RoomAt returns that of the file system that holds a path.
func RoomAt(path string) (Room, error) {
	var stat syscall.Statfs_t
	err := syscall.Statfs(path, &stat)
	return Room{uint64(stat.Bavail) * uint64(stat.Bsize), uint64(stat.Blocks) * uint64(stat.Bsize)}, err //nolint:unconvert // the types differ by system
}

// Low reports whether an operator should make room now: a twentieth is left, but at least 64 MiB
// and at most 10 GiB.
func (r Room) Low() bool { return r.Free < min(max(r.Total/20, 64<<20), 10<<30) }

// Identity remembers which file a path led to.
type Identity struct {
	path string
	info fs.FileInfo
}

// Identify returns the identity of the file at a path.
func Identify(path string) (*Identity, error) {
	info, err := os.Stat(path)
	return &Identity{path, info}, err
}

// Check fails if the path no longer leads to that file. Writing to an open file still succeeds after it
// was deleted or its disk detached, although nobody will ever read what is written.
func (id *Identity) Check() error {
	info, err := os.Stat(id.path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && !os.SameFile(info, id.info) {
		return fmt.Errorf("%s was removed, replaced or unmounted while the node ran; put it back if you can, and start the node", id.path)
	}
	return err
}

// MachineTrouble returns the part of an error that is the machine's fault and not the data's, such as a
// full disk or a lack of permission. It returns nil if there is none.
func MachineTrouble(err error) error {
	cause, found := errors.AsType[syscall.Errno](err)
	if !found || cause == syscall.ENOENT {
		return nil
	}
	if onFile, found := errors.AsType[*fs.PathError](err); found {
		return onFile
	}
	return cause
}
