package mvcc

import (
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
)

// Verb is what a command does.
type Verb uint8

// The verbs. Those from Inspect on write nothing, and their replies have no revision, so validators at
// different heights agree on them.
const (
	// Grant makes the lease, with Number as its time to live.
	Grant Verb = iota
	// Renew gives the lease a new stamp.
	Renew
	// Revoke ends the lease and deletes its keys. If Number is not 0, it does so only if that is the stamp.
	Revoke
	// Compact raises the mark to the revision Number.
	Compact
	// Inspect gives the lease, and its keys if Number is not 0.
	Inspect
	// List gives the first MaxListed leases of the scope, from Lease on as an unsigned number.
	List
	// Marks gives the mark of compaction and the scope's last stamp.
	Marks
)

// MaxListed bounds the leases of one reply.
const MaxListed = 10_000

// Command is a transaction on leases or on the mark of compaction.
type Command struct {
	Verb          Verb
	Lease, Number int64
}

// Encode implements codec.Encodable.
func (c Command) Encode(w *codec.Writer) {
	w.Byte(tagCommand)
	w.Byte(byte(c.Verb))
	writeNumber(w, c.Lease)
	writeNumber(w, c.Number)
}

func decodeCommand(data []byte) (Command, error) {
	return codec.Decode(data[1:], func(r *codec.Reader) Command {
		return Command{Verb(r.Int(int(Marks))), readNumber(r), readNumber(r)}
	})
}

// Reply is the result of a command. It has the fields that the verb needs.
type Reply struct {
	Revision int64
	Leases   []Lease
	Keys     []string
	// Unfinished says that a revocation must be sent again, and has deleted nothing yet.
	Unfinished           bool
	Compacted, LastStamp int64
}

func (r Reply) write(w *codec.Writer) {
	writeNumber(w, r.Revision)
	codec.WriteList(w, r.Leases, Lease.Encode)
	codec.WriteList(w, r.Keys, codec.PutText)
	w.Bool(r.Unfinished)
	writeNumber(w, r.Compacted)
	writeNumber(w, r.LastStamp)
}

// DecodeReply reads the data of a result that is no failure.
func DecodeReply(data []byte) (Reply, error) {
	return codec.Decode(data, func(r *codec.Reader) Reply {
		return Reply{
			Revision: readNumber(r), Leases: codec.ReadList(r, MaxListed, readLease),
			Keys:       codec.ReadList(r, ledger.MaxResultBytes, func(r *codec.Reader) string { return r.Text(MaxKey) }),
			Unfinished: r.Bool(), Compacted: readNumber(r), LastStamp: readNumber(r),
		}
	})
}

func (e *execution) runCommand(data []byte) {
	c, err := decodeCommand(data)
	if err != nil {
		e.fail(CodeMalformed)
		return
	}
	writes := c.Verb < Inspect
	if writes && !e.state.MayWriteSome() {
		e.fail(ledger.CodeForbidden)
		return
	}
	var reply Reply
	switch c.Verb {
	case Grant:
		reply = e.grant(c.Lease, c.Number)
	case Renew:
		reply = e.renew(c.Lease)
	case Revoke:
		reply = e.revoke(c.Lease, c.Number)
	case Compact:
		e.compact(c.Number)
	case Inspect:
		reply = e.inspect(c.Lease, c.Number != 0)
	case List:
		reply = e.list(c.Lease)
	case Marks:
		reply = Reply{Compacted: e.compacted(), LastStamp: e.number(stampRecord + e.scope())}
	}
	if writes {
		reply.Revision = Revision(e.version())
	}
	reply.write(e.out)
}

// compacted returns the revision below which the account can read nothing, or -1.
func (e *execution) compacted() int64 {
	return max(e.number(compactedRecord), e.number(compactedRecord+e.scope())) - 1
}

func (e *execution) compact(revision int64) {
	switch {
	case revision <= e.compacted():
		e.fail(CodeCompacted)
	case revision > Revision(e.version()):
		e.fail(CodeFutureRevision)
	default:
		e.setNumber(compactedRecord+e.scope(), revision+1)
	}
}
