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
	entry, err := s.entry(c.arg)
	if err != nil {
		return err
	}
	if len(entry.Value) > smallAnswer {
		// The value is read again in its turn, so that those who wait hold nothing.
		entry = ledger.Entry{}
		err = s.buildAnswer(c, func() (value []byte, err error) {
			entry, err = s.entry(c.arg)
			return entry.Value, err
		})
	}
	if err != nil {
		return err
	}
	c.w.Header().Set("ETag", etag(entry.Version))
	return c.send("application/octet-stream", entry.Value)
}

func (s *server) entry(key string) (ledger.Entry, error) {
	state := s.View().State()
	entry, found := state.Get(key)
	if state.Err() == nil && !found {
		return entry, problemf(http.StatusNotFound, "not_found", "no key %q", key)
	}
	return entry, state.Err()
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
	return replyWithPage(s, c, func() (kv.Page, error) {
		state := s.View().State()
		page, err := kv.List(state, q)
		return page, errors.Join(err, state.Err())
	})
}

func (s *server) scanHeld(c *call, height uint64, txn []byte) error {
	type heldPage struct {
		kv.Page
		Height uint64 `json:"height"`
	}
	return replyWithPage(s, c, func() (heldPage, error) {
		result, err := s.ReadHeld(height, txn)
		if errors.Is(err, ledger.ErrNotHeld) {
			return heldPage{}, problemf(http.StatusGone, "not_held", "this node does not hold the state at block %d; start again with hold=true", height)
		}
		if err != nil {
			return heldPage{}, err
		}
		page, err := kv.DecodePage(result)
		if err != nil {
			return heldPage{}, s.explain(err, "")
		}
		return heldPage{page, height}, nil
	})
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
	return replyWithPage(s, c, func() (kv.History, error) {
		page, err := s.View().History(q)
		return kv.HistoryOf(page), err
	})
}
