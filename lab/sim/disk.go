package sim

import (
	"bytes"
	"errors"
	"time"

	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/node/votelog"
)

var errPowerLoss = errors.New("simulated power loss")

// logDisk is a vote log's directory, on which power can fail in mid-write.
type logDisk struct {
	votelog.MemDir
	p *process
}

func (d logDisk) Append(name string, data []byte) error {
	if d.p.dying {
		return errPowerLoss
	}
	w := d.p.w
	if d.p.machine != nil {
		d.p.spend(d.p.machine.Costs.Fsync + kiloCost*time.Duration(len(data))/1000)
	}
	if d.p.honest() {
		w.net.lastActive = w.now
	}
	d.p.busyUntil = max(d.p.busyUntil, w.now) + d.p.fsyncTime
	if len(d.MemDir[name]) == 0 {
		d.p.logSnapshot = len(data)
	}
	if d.p.boundary() {
		return d.MemDir.Append(name, data)
	}
	const sector = 512
	kept := pick(w, 0, len(data), w.rng.IntN(len(data)))
	torn := bytes.Clone(data[:kept])
	if w.chance(0.5) {
		// The file grew, but its last sectors were never written.
		whole := max(0, kept-(len(d.MemDir[name])+kept)%sector)
		torn = append(torn[:whole], make([]byte, len(data)-whole)...)
	}
	w.marks[markTornWrite]++
	return errors.Join(errPowerLoss, d.MemDir.Append(name, torn))
}

func (d logDisk) Remove(name string) error {
	if !d.p.boundary() {
		return errPowerLoss
	}
	return d.MemDir.Remove(name)
}

func (d logDisk) size() (total int) {
	for _, data := range d.MemDir {
		total += len(data)
	}
	return total
}

// ledgerDisk is a store that, like the real one, reaches the disk a while later.
type ledgerDisk struct {
	*store.Memory
	p *process
}

func (d ledgerDisk) Apply(height uint64, writes []store.Write, copies ...store.Copy) error {
	if !d.p.boundary() {
		return errPowerLoss
	}
	if d.p.fuse > 0 && d.p.w.chance(0.2) {
		_ = d.Memory.Sync() // the writer may flush between any two writes
	}
	if p := d.p; !p.flushDue {
		p.flushDue = true
		p.w.after(p.flushDelay, func() {
			p.flushDue = false
			_ = d.Memory.Sync() // memory does not fail
		})
	}
	return d.Memory.Apply(height, writes, copies...)
}

func (d ledgerDisk) Sync() error {
	if !d.p.boundary() {
		return errPowerLoss
	}
	return d.Memory.Sync()
}
