package home

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/fsutil"
)

// A node usually runs as a user of its own, who owns the home, while its operator works there with sudo.

type owner struct{ user, group int }

func ownerOf(info fs.FileInfo) owner {
	stat, _ := info.Sys().(*syscall.Stat_t)
	if stat == nil {
		return owner{}
	}
	return owner{int(stat.Uid), int(stat.Gid)}
}

// nodeUser is whom the node runs as: the home's owner, or else this process's user.
func (d Dir) nodeUser() owner {
	info, err := os.Stat(string(d))
	if err != nil || ownerOf(info).user == 0 {
		return processUser()
	}
	return ownerOf(info)
}

func processUser() owner { return owner{os.Geteuid(), os.Getegid()} }

func (o owner) String() string {
	id := strconv.Itoa(o.user)
	if known, err := user.LookupId(id); err == nil {
		return known.Username
	}
	return id
}

// mayRead asks the system if it can. For another user it has to go by the mode alone.
func (o owner) mayRead(path string) bool {
	const readable = 4
	if o.user == os.Geteuid() {
		return !errors.Is(syscall.Access(path, readable), fs.ErrPermission)
	}
	info, err := os.Stat(path)
	if err != nil {
		return true
	}
	switch mode, holder := info.Mode(), ownerOf(info); {
	case holder.user == o.user:
		return mode>>6&readable != 0
	case holder.group == o.group:
		return mode>>3&readable != 0
	default:
		return mode&readable != 0
	}
}

var filesOfNode = []string{
	ConfigFile, GenesisFile, AccountKey, AccountKey + next, ValidatorKey, ValidatorKey + next, PeerKey, CardFile, TokenFile, PeersFile,
	startedFile, lockFile, "data", LedgerDir, VotesDir,
}

// unreadable returns the files that the node needs and may not read. Those in data/ are many, and
// are looked at only on request.
func (d Dir) unreadable(withData bool) (paths []string) {
	for _, name := range filesOfNode {
		paths = append(paths, d.Path(name))
	}
	if withData {
		for _, pattern := range []string{LedgerDir + "/*", VotesDir + "/*", VotesDir + "/*/*"} {
			names, _ := fs.Glob(os.DirFS(string(d)), pattern)
			for _, name := range names {
				paths = append(paths, d.Path(name))
			}
		}
	}
	reader := d.nodeUser()
	return slices.DeleteFunc(paths, func(path string) bool { return filepath.Base(path) == "lost+found" || reader.mayRead(path) })
}

// Troubles returns what the files and disks of a node's home show to be amiss.
func (d Dir) Troubles(withData bool) (found []rpc.Trouble) {
	if paths := d.unreadable(withData); len(paths) > 0 {
		shown := strings.Join(paths[:min(len(paths), 3)], ", ")
		found = append(found, rpc.Trouble{Code: rpc.Unreadable, Detail: fmt.Sprintf("the user %s has no permission for %s", d.nodeUser(), shown)})
	}
	for _, name := range []string{LedgerDir, VotesDir, "."} {
		if room, err := fsutil.RoomAt(d.Path(name)); err == nil && room.Low() {
			return append(found, rpc.Trouble{Code: rpc.DiskNearlyFull, Detail: fmt.Sprintf("%d MiB are free for %s", room.Free>>20, d.Path(name))})
		}
	}
	return found
}

// ExplainPermission adds the remedy to an error that comes from a lack of permission.
func (d Dir) ExplainPermission(err error) error {
	switch {
	case !errors.Is(err, fs.ErrPermission):
		return err
	case os.Geteuid() != 0 && d.nodeUser().user != os.Geteuid():
		return fmt.Errorf("%w; %s belongs to the user %s, so run this as that user, or with sudo", err, d, d.nodeUser())
	case len(d.unreadable(true)) == 0:
		return err
	}
	// chown follows only the links that it is given.
	paths := []string{string(d)}
	for _, name := range []string{"data", LedgerDir, VotesDir} {
		if _, err := os.Readlink(d.Path(name)); err == nil {
			paths = append(paths, d.Path(name))
		}
	}
	return fmt.Errorf("%w; give the files to the node's user: sudo chown -RH %s %s", err, d.nodeUser(), strings.Join(paths, " "))
}

// HandBack gives the home's owner the files that root has made there since a time. It does nothing
// for any other user, and leaves alone what root had put there before.
func (d Dir) HandBack(since time.Time) error {
	to := d.nodeUser()
	isHome := d.Check() == nil
	if os.Geteuid() != 0 || to.user == 0 || !isHome {
		return nil
	}
	// A file's time comes from a coarse clock, and may seem a little early.
	since = since.Add(-20 * time.Millisecond)
	var errs []error
	// The ledger and the vote log may be links to other disks.
	for _, name := range []string{".", LedgerDir, VotesDir} {
		root, err := os.OpenRoot(d.Path(name))
		if err == nil {
			errs = append(errs, handBackTree(root, to, since, name == "."), root.Close())
		}
	}
	return errors.Join(errs...)
}

func handBackTree(root *os.Root, to owner, since time.Time, isHome bool) error {
	// The home's owner could point a link anywhere, so it is followed only to a directory of theirs.
	info, err := root.Stat(".")
	if err != nil {
		return err
	}
	if !isHome && ownerOf(info).user != to.user {
		return nil
	}
	return fs.WalkDir(root.FS(), ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil {
			return ignoreMissing(err)
		}
		info, err := root.Lstat(name)
		if err != nil || ownerOf(info).user != 0 || info.ModTime().Before(since) {
			return ignoreMissing(err)
		}
		return ignoreMissing(root.Lchown(name, to.user, to.group))
	})
}

// ignoreMissing allows for a running node, which removes files meanwhile.
func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
