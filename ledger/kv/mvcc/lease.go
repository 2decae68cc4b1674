package mvcc

import (
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
)

// A revocation deletes all of a lease's keys in one transaction, so it must fit the ledger's limit of
// 64 MiB on work. A key weighs a little more than its part of that work.
const (
	keyWeight     = 3584
	mostPerLease  = 44 << 20
	mostStaleWork = 16 << 20
)

func weightOf(key string, value []byte) int64 { return int64(keyWeight + 4*len(key) + len(value)) }

// Lease is one lease.
type Lease struct {
	ID int64
	// TTL is in seconds.
	TTL int64
	// Stamp is another after each renewal, and never comes again in the scope.
	Stamp int64
}

// Encode writes the lease.
func (l Lease) Encode(w *codec.Writer) {
	writeNumber(w, l.ID)
	writeNumber(w, l.TTL)
	writeNumber(w, l.Stamp)
}

func readLease(r *codec.Reader) Lease { return Lease{readNumber(r), readNumber(r), readNumber(r)} }

// lease fails the transaction unless the scope has the lease.
func (e *execution) lease(id int64) (l Lease, found bool) {
	record := e.state.Side(withID(e.leasePrefix(), id))
	if record == nil {
		e.fail(CodeLeaseNotFound)
		return l, false
	}
	return readLease(codec.NewReader(record)), true
}

func (e *execution) nextStamp() int64 {
	name := stampRecord + e.scope()
	stamp := e.number(name) + 1
	e.setNumber(name, stamp)
	return stamp
}

func (e *execution) stamp(l Lease) Reply {
	l.Stamp = e.nextStamp()
	e.state.SetSide(withID(e.leasePrefix(), l.ID), codec.Encode(l))
	return Reply{Leases: []Lease{l}}
}

func (e *execution) grant(id, ttl int64) Reply {
	if id == 0 || ttl <= 0 {
		e.fail(CodeMalformed)
	}
	if e.state.Side(withID(holdingsRecord, id)) != nil {
		e.fail(CodeLeaseExists)
	}
	e.setNumber(withID(holdingsRecord, id), 0)
	return e.stamp(Lease{ID: id, TTL: ttl})
}

func (e *execution) renew(id int64) Reply {
	l, _ := e.lease(id)
	return e.stamp(l)
}

func (e *execution) attach(id int64, key string, value []byte) {
	if _, found := e.lease(id); !found {
		return
	}
	// A plain write may have left the key attached.
	attachment, weight := withID(attachedRecord, id)+key, weightOf(key, value)
	total := e.number(withID(holdingsRecord, id)) - e.number(attachment) + weight
	if total > mostPerLease {
		e.fail(CodeLeaseFull)
	}
	e.setNumber(attachment, weight)
	e.setNumber(withID(holdingsRecord, id), total)
}

// detach comes before a key is changed. Plain puts and deletes do without, so a lease may list keys that no
// longer name it.
func detach(state ledger.FullState, kv ledger.KeyValue) {
	if kv.Lease == 0 {
		return
	}
	attachment, holdings := withID(attachedRecord, kv.Lease)+kv.Key, withID(holdingsRecord, kv.Lease)
	weight := state.Side(attachment)
	if weight == nil {
		return
	}
	state.SetSide(attachment, nil)
	state.SetSide(holdings, recordOf(numberIn(state.Side(holdings))-numberIn(weight)))
}

// heldKeys is what a lease lists.
type heldKeys struct {
	// live keys still name the lease, and stale ones do not, or are no longer the account's to write.
	live, stale []string
	staleWeight int64
	// partial says that stale keys with large values have kept the rest from being read.
	partial bool
}

func (e *execution) keysOf(id int64) (held heldKeys) {
	prefix, staleWork := withID(attachedRecord, id), 0
	e.state.ScanSide(ledger.PrefixSpan(prefix), func(name string, weight []byte) bool {
		key := name[len(prefix):]
		var kv ledger.KeyValue
		if e.state.MayWrite(ledger.KeySpan(key)) {
			kv, _ = e.state.Lookup(key)
		}
		if kv.Lease == id {
			held.live = append(held.live, key)
			return true
		}
		held.stale = append(held.stale, key)
		held.staleWeight += numberIn(weight)
		staleWork += len(kv.Value)
		held.partial = staleWork > mostStaleWork
		return !held.partial
	})
	return held
}

func (e *execution) revoke(id, onlyStamp int64) Reply {
	l, found := e.lease(id)
	if !found || onlyStamp != 0 && onlyStamp != l.Stamp {
		return Reply{}
	}
	held, holdings := e.keysOf(id), withID(holdingsRecord, id)
	for _, key := range held.stale {
		e.state.SetSide(withID(attachedRecord, id)+key, nil)
	}
	if held.partial {
		e.setNumber(holdings, e.number(holdings)-held.staleWeight)
		return Reply{Unfinished: true}
	}
	for _, key := range held.live {
		e.state.SetSide(withID(attachedRecord, id)+key, nil)
		e.state.Remove(key)
		e.wrote = true
	}
	e.state.SetSide(holdings, nil)
	e.state.SetSide(withID(e.leasePrefix(), id), nil)
	e.nextStamp()
	return Reply{}
}

func (e *execution) inspect(id int64, withKeys bool) Reply {
	l, found := e.lease(id)
	reply := Reply{Leases: []Lease{l}}
	if found && withKeys {
		reply.Keys = e.keysOf(id).live
	}
	return reply
}

func (e *execution) list(from int64) (reply Reply) {
	names := ledger.PrefixSpan(e.leasePrefix())
	names.Start = withID(names.Start, from)
	e.state.ScanSide(names, func(_ string, record []byte) bool {
		reply.Leases = append(reply.Leases, readLease(codec.NewReader(record)))
		return len(reply.Leases) < MaxListed
	})
	return reply
}
