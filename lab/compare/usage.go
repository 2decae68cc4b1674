package main

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// server is one process of a cluster.
type server struct {
	pid int
	dir string
}

// usage is in bytes. It is zero on a system without /proc.
type usage struct {
	// written and kept are the means over the servers.
	written, kept float64
	// peakMemory is the most that any server has used since its start.
	peakMemory float64
}

func usageOf(servers []server) (u usage) {
	count := float64(len(servers))
	for _, s := range servers {
		u.written += procField(s.pid, "io", "write_bytes:") / count
		u.kept += bytesIn(s.dir) / count
		u.peakMemory = max(u.peakMemory, 1024*procField(s.pid, "status", "VmHWM:"))
	}
	return u
}

func procField(pid int, file, name string) (value float64) {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, file))
	_, rest, _ := strings.Cut(string(text), "\n"+name)
	_, _ = fmt.Sscan(rest, &value)
	return value
}

// bytesIn passes over files that a compaction removes meanwhile.
func bytesIn(dir string) (total float64) {
	_ = filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		if info, err := os.Stat(path); err == nil && !info.IsDir() {
			total += float64(info.Size())
		}
		return nil
	})
	return total
}
