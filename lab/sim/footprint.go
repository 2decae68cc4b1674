package sim

import (
	"reflect"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node/replica/message"
	"github.com/quorate-net/quorate/node/votelog"
)

// footprint adds up the memory that a replica can reach. It walks the values
// themselves, so a new leak needs no new counter to be seen.
type footprint struct {
	seen  map[uintptr]bool
	bytes int
	// unsynced is what the vote log has yet to write. It is held to the log's bound, and not to that of memory.
	unsynced int
}

// payloadWeight stands for a payload of any size. That size has a limit of its own,
// so it is their number that must be bounded.
const payloadWeight = 256

// payloads are the types that hold callers' values.
var payloads = map[reflect.Type]bool{
	reflect.TypeFor[*request.Batch]():     true,
	reflect.TypeFor[*request.Request]():   true,
	reflect.TypeFor[*ledger.Block]():      true,
	reflect.TypeFor[message.OtherEpoch](): true,
}

// outside lists what a replica points to but does not own.
var outside = map[reflect.Type]bool{
	reflect.TypeFor[*process]():     true,
	reflect.TypeFor[logDisk]():      true,
	reflect.TypeFor[ledgerDisk]():   true,
	reflect.TypeFor[*sig.Checker](): true,
	// These grow with the ledger, not with what peers send.
	reflect.TypeFor[*ledger.Lineage]():     true,
	reflect.TypeFor[*ledger.Snapshotter](): true,
}

func (p *process) footprint() footprint {
	f := footprint{seen: map[uintptr]bool{}}
	f.walk(reflect.ValueOf(p.replica))
	return f
}

func (f *footprint) first(v reflect.Value) bool {
	if v.IsNil() || f.seen[v.Pointer()] {
		return false
	}
	f.seen[v.Pointer()] = true
	return true
}

func (f *footprint) walk(v reflect.Value) {
	if !v.IsValid() || outside[v.Type()] {
		return
	}
	if v.Type() == reflect.TypeFor[votelog.Log]() {
		f.unsynced += v.FieldByName("buf").Len()
		return
	}
	if payloads[v.Type()] {
		f.addPayload(v)
		return
	}
	switch v.Kind() {
	case reflect.Pointer:
		if f.first(v) {
			f.bytes += int(v.Type().Elem().Size())
			f.walk(v.Elem())
		}
	case reflect.Interface:
		f.walk(v.Elem())
	case reflect.String:
		f.bytes += v.Len()
	case reflect.Struct:
		for i := range v.NumField() {
			f.walk(v.Field(i))
		}
	case reflect.Slice:
		if f.first(v) {
			f.bytes += v.Len() * int(v.Type().Elem().Size())
			for i := 0; i < v.Len() && v.Type().Elem().Kind() != reflect.Uint8; i++ {
				f.walk(v.Index(i))
			}
		}
	case reflect.Map:
		if f.first(v) {
			f.bytes += v.Len() * int(v.Type().Key().Size()+v.Type().Elem().Size())
			for it := v.MapRange(); it.Next(); {
				f.walk(it.Key())
				f.walk(it.Value())
			}
		}
	}
}

func (f *footprint) addPayload(v reflect.Value) {
	if v.Kind() == reflect.Struct {
		f.bytes += min(v.FieldByName("Frame").Len(), payloadWeight)
	} else if f.first(v) {
		f.bytes += payloadWeight
	}
}

// checkBounds holds a replica to limits that do not grow with the length of the
// run or with what its peers send.
func (c *checker) checkBounds(p *process, idle bool) {
	// Each instance has a window of its own.
	n := len(c.w.procs)
	for _, d := range c.w.decoders {
		n = max(n, len(c.w.procs)*d.Epoch.Committee.Instances)
	}
	busy := 512<<10 + n*(64<<10)
	memory := busy
	if idle {
		memory = 48<<10 + n*(16<<10)
	}
	used := p.footprint()
	if used.bytes > memory {
		c.w.failf("unbounded memory: %s holds %d bytes, over the bound of %d", p.name, used.bytes, memory)
	}
	// A segment ends at twice the snapshot that began it, which may have been taken
	// when the replica held the most.
	snapshot := min(p.logSnapshot, busy+64*c.w.largeValues)
	bound := max(64<<10+n*(16<<10), 2*snapshot+16<<10) + c.w.segmentBytes + 2*c.w.largeValues
	if used.unsynced > bound+memory {
		c.w.failf("unbounded memory: %s has yet to write %d bytes of its vote log", p.name, used.unsynced)
	}
	if idle && p.votes.size() > bound {
		c.w.failf("unbounded vote log: %s keeps %d bytes, over the bound of %d", p.name, p.votes.size(), bound)
	}
}
