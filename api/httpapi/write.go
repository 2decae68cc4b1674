package httpapi

import (
	"bytes"
	"cmp"
	"errors"
	"net/http"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/ledger/kv"
)

const maxIdempotencyKey = 256

// written says where a call's transaction is.
type written struct {
	Height  uint64 `json:"height"`
	Request string `json:"request"`
	// Index is its place in the request, which concurrent calls may share.
	Index int `json:"index"`
}

func locate(p *problem, placed Ordered) *problem {
	if placed.Request != "" {
		p.Request, p.Index = placed.Request, &placed.Index
	}
	return p
}

func (s *server) execute(c *call, txn kv.Txn) (kv.Outcome, written, error) {
	data, err := kv.Encode(txn)
	if err != nil {
		return kv.Outcome{}, written{}, malformed(err)
	}
	// With an idempotency key, even a read must be remembered.
	key := c.r.Header.Get("Idempotency-Key")
	if key == "" && kv.ReadsOnly(txn) {
		return s.readTxn(c, txn, data)
	}
	var outcome kv.Outcome
	placed, err := s.Order(c.limited(), key, data)
	if err == nil {
		outcome, err = kv.DecodeOutcome(txn, placed.Result)
	}
	if err != nil {
		return kv.Outcome{}, written{}, locate(s.explain(err, unknownOutcome), placed)
	}
	return outcome, written{placed.Height, placed.Request, placed.Index}, nil
}

// keyConditions checks all of a write to one key but its body.
func (c *call) keyConditions() ([]kv.Condition, error) {
	p, err := parsePreconditions(c.r.Header)
	if err := cmp.Or(c.params().err, checkWriteHeaders(c.r.Header, true), err); err != nil {
		return nil, malformed(err)
	}
	return p.onWrite(c.arg), nil
}

func (s *server) put(c *call) error {
	conditions, err := c.keyConditions()
	if err != nil {
		return err
	}
	value, err := s.body(c, kv.MaxValue)
	if err != nil {
		return err
	}
	return s.write(c, conditions, kv.Put(c.arg, value))
}

func (s *server) delete(c *call) error {
	conditions, err := c.keyConditions()
	if err != nil {
		return err
	}
	return s.write(c, conditions, kv.Delete(c.arg))
}

func (s *server) write(c *call, conditions []kv.Condition, op kv.Op) error {
	outcome, where, err := s.execute(c, kv.Txn{If: conditions, Then: []kv.Op{op}})
	if err != nil {
		return err
	}
	if !outcome.Succeeded {
		failed := problemf(http.StatusPreconditionFailed, "precondition_failed", "the key's version is not as required; nothing was changed")
		return locate(failed, Ordered{Request: where.Request, Index: where.Index})
	}
	if version := outcome.Results[0].Version; version > 0 {
		c.w.Header().Set("ETag", etag(version))
	}
	return reply(c, http.StatusOK, where)
}

func (s *server) deletePrefix(c *call) error {
	p := c.params("prefix")
	if len(p.Values["prefix"]) != 1 || p.Get("prefix") == "" {
		p.check(errors.New("give one prefix, which must not be empty"))
	}
	if err := cmp.Or(p.err, checkWriteHeaders(c.r.Header, false)); err != nil {
		return malformed(err)
	}
	outcome, where, err := s.execute(c, kv.Txn{Then: []kv.Op{kv.DeletePrefix(p.Get("prefix"))}})
	if err != nil {
		return err
	}
	return reply(c, http.StatusOK, struct {
		Deleted uint64 `json:"deleted"`
		written
	}{outcome.Results[0].Deleted, where})
}

func (s *server) txn(c *call) error {
	if err := cmp.Or(c.params().err, checkWriteHeaders(c.r.Header, false)); err != nil {
		return malformed(err)
	}
	data, err := s.body(c, request.MaxSize)
	if err != nil {
		return err
	}
	// No person is there to check a guess at the encoding.
	if e, _ := textfile.Detect(bytes.NewReader(data)); e == textfile.Legacy {
		return malformed(errors.New("the body is not UTF-8 text"))
	}
	txn, err := kv.ParseTxn(data)
	if err != nil {
		return malformed(err)
	}
	outcome, where, err := s.execute(c, txn)
	if err != nil {
		return err
	}
	return reply(c, http.StatusOK, struct {
		kv.Outcome
		written
	}{outcome, where})
}
