package httpapi

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/quorate-net/quorate/api/packer"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/ledger"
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

// order gets a transaction committed, under the idempotency key if there is one.
func (s *server) order(c *call, key string, txn []byte) (placed packer.Call[*ledger.Record], err error) {
	ctx, cancel := context.WithTimeout(c.r.Context(), CommitTimeout)
	defer cancel()
	if key != "" {
		placed, err = s.Packer().DoOnce(ctx, key, txn)
	} else {
		placed, err = s.Packer().Do(ctx, txn)
	}
	if err != nil {
		return placed, locate(s.explain(err, unknownOutcome), placed)
	}
	return placed, nil
}

func locate(p *problem, placed packer.Call[*ledger.Record]) *problem {
	p.Request, p.Index = placed.Request.String(), &placed.Index
	return p
}

func (s *server) execute(c *call, txn kv.Txn) (kv.Outcome, written, error) {
	data, err := kv.Encode(txn)
	key := c.r.Header.Get("Idempotency-Key")
	if len(key) > maxIdempotencyKey {
		err = fmt.Errorf("the Idempotency-Key is longer than %d bytes", maxIdempotencyKey)
	}
	if err != nil {
		return kv.Outcome{}, written{}, malformed(err)
	}
	// With an idempotency key, even a read must be remembered.
	if key == "" && kv.ReadsOnly(txn) {
		return s.readTxn(c, txn, data)
	}
	placed, err := s.order(c, key, data)
	if err != nil {
		return kv.Outcome{}, written{}, err
	}
	outcome, err := kv.DecodeOutcome(txn, placed.Reply.Result(placed.Index))
	if err != nil {
		return kv.Outcome{}, written{}, locate(s.explain(err, unknownOutcome), placed)
	}
	return outcome, written{placed.Reply.Height, placed.Request.String(), placed.Index}, nil
}

func (s *server) put(c *call) error {
	value, err := s.body(c, kv.MaxValue)
	if err != nil {
		return err
	}
	return s.write(c, kv.Put(c.arg, value))
}

func (s *server) delete(c *call) error { return s.write(c, kv.Delete(c.arg)) }

func (s *server) write(c *call, op kv.Op) error {
	conditions, err := preconditions(c.r.Header, c.arg)
	if err != nil {
		return malformed(err)
	}
	outcome, where, err := s.execute(c, kv.Txn{If: conditions, Then: []kv.Op{op}})
	if err != nil {
		return err
	}
	if !outcome.Succeeded {
		return problemf(http.StatusPreconditionFailed, "precondition_failed", "the key's version is not as required; nothing was changed")
	}
	if version := outcome.Results[0].Version; version > 0 {
		c.w.Header().Set("ETag", etag(version))
	}
	return reply(c, http.StatusOK, where)
}

func etag(version uint64) string { return `"` + strconv.FormatUint(version, 10) + `"` }

func preconditions(header http.Header, key string) (conditions []kv.Condition, err error) {
	for _, match := range header.Values("If-Match") {
		if match == "*" {
			conditions = append(conditions, kv.Exists(key, true))
		} else if version, err := strconv.ParseUint(strings.Trim(match, `"`), 10, 64); err == nil {
			conditions = append(conditions, kv.HasVersion(key, version))
		} else {
			return nil, fmt.Errorf("If-Match must be * or one version, as ETag gave it, not %.40q", match)
		}
	}
	for _, match := range header.Values("If-None-Match") {
		if match != "*" {
			return nil, errors.New("If-None-Match must be * on a write")
		}
		conditions = append(conditions, kv.Exists(key, false))
	}
	return conditions, nil
}

func (s *server) txn(c *call) error {
	if c.r.Header.Get("If-Match") != "" {
		return malformed(errors.New(`a transaction has no single key for If-Match; put a "version" condition in "if"`))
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
