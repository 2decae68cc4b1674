package httpapi

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
)

// params is a query string. It keeps the first error, for one check at the end.
type params struct {
	url.Values
	err error
}

// params refuses a name that is not known: a misspelt "prefix" would otherwise
// return every key.
func (c *call) params(known ...string) *params {
	values, err := url.ParseQuery(c.r.URL.RawQuery)
	for name := range values {
		if !slices.Contains(known, name) {
			err = fmt.Errorf("unknown parameter %.40q; this route takes %q", name, known)
		}
	}
	return &params{values, err}
}

func (p *params) check(err error) {
	if p.err == nil {
		p.err = err
	}
}

func (p *params) number(name string) uint64 {
	n, err := strconv.ParseUint(p.Get(name), 10, 63)
	if err != nil && p.Get(name) != "" {
		p.check(fmt.Errorf("%s must be a whole number from 0 up, not %.40q", name, p.Get(name)))
	}
	return n
}

func (p *params) limit() int {
	limit, err := kv.PageLimit(int(min(p.number("limit"), math.MaxInt32)))
	p.check(err)
	return limit
}

// fresh checks the parameters and, unless a stale read was asked for, waits
// until the committed state holds all that was acknowledged before the call.
func (s *server) fresh(c *call, p *params) error {
	stale := p.flag("stale")
	if p.err != nil {
		return malformed(p.err)
	}
	if stale {
		return nil
	}
	return s.awaitFresh(c)
}

func (s *server) awaitFresh(c *call) error {
	ctx, cancel := context.WithTimeout(c.r.Context(), CommitTimeout)
	defer cancel()
	if err := s.AwaitFresh(ctx); err != nil {
		return s.explain(err, "nothing was read, so try again")
	}
	return nil
}

func (p *params) flag(name string) bool {
	set, err := strconv.ParseBool(p.Get(name))
	if err != nil && p.Has(name) {
		p.check(fmt.Errorf("%s must be true or false", name))
	}
	return set
}

func (s *server) get(c *call) error {
	p := c.params("stale")
	p.check(kv.CheckKey(c.arg))
	if err := s.fresh(c, p); err != nil {
		return err
	}
	state := s.View().State()
	entry, found := state.Get(c.arg)
	if err := state.Err(); err != nil {
		return err
	} else if !found {
		return problemf(http.StatusNotFound, "not_found", "no key %q", c.arg)
	}
	header := c.w.Header()
	header.Set("ETag", etag(entry.Version))
	header.Set("Content-Type", "application/octet-stream")
	header.Set("Content-Length", strconv.Itoa(len(entry.Value)))
	_, _ = c.w.Write(entry.Value)
	return nil
}

func (s *server) scan(c *call) error {
	p := c.params("prefix", "start", "limit", "stale", "hold", "height")
	q := kv.Query{Prefix: p.Get("prefix"), Start: p.Get("start"), Limit: p.limit()}
	txn, err := kv.EncodeQuery(q)
	p.check(err)
	hold, height := p.flag("hold"), p.number("height")
	if p.Get("height") != "" && p.err == nil {
		return s.scanHeld(c, height, txn)
	}
	if err := s.fresh(c, p); err != nil {
		return err
	}
	if hold {
		height, err := s.Hold()
		if err != nil {
			return problemf(http.StatusServiceUnavailable, "unavailable", "%v", err)
		}
		return s.scanHeld(c, height, txn)
	}
	state := s.View().State()
	page, err := kv.List(state, q)
	if err := errors.Join(err, state.Err()); err != nil {
		return err
	}
	return reply(c, http.StatusOK, page)
}

func (s *server) scanHeld(c *call, height uint64, txn []byte) error {
	result, err := s.ReadHeld(height, txn)
	if errors.Is(err, ledger.ErrNotHeld) {
		return problemf(http.StatusGone, "not_held", "this node does not hold the state at block %d; start again with hold=true", height)
	}
	if err != nil {
		return err
	}
	page, err := kv.DecodePage(result)
	if err != nil {
		return s.explain(err, "")
	}
	return reply(c, http.StatusOK, struct {
		kv.Page
		Height uint64 `json:"height"`
	}{page, height})
}

// readTxn runs a transaction that writes nothing. It is in no request, so its request id is all zeros.
func (s *server) readTxn(c *call, txn kv.Txn, data []byte) (kv.Outcome, written, error) {
	if err := s.awaitFresh(c); err != nil {
		return kv.Outcome{}, written{}, err
	}
	result, height, err := s.Read(c.r.Context(), data)
	if err != nil {
		return kv.Outcome{}, written{}, err
	}
	outcome, err := kv.DecodeOutcome(txn, result)
	if err != nil {
		return kv.Outcome{}, written{}, s.explain(err, "")
	}
	return outcome, written{Height: height, Request: sig.Hash{}.String()}, nil
}

func (s *server) history(c *call) error {
	p := c.params("start", "limit", "stale")
	p.check(kv.CheckKey(c.arg))
	q := ledger.HistoryQuery{Key: c.arg, Start: p.number("start"), Limit: p.limit(), Height: math.MaxUint64}
	if err := s.fresh(c, p); err != nil {
		return err
	}
	page, err := s.View().History(q)
	if err != nil {
		return err
	}
	return reply(c, http.StatusOK, kv.HistoryOf(page))
}
