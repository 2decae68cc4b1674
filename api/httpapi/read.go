package httpapi

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"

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
// An empty transaction does that, and waiting reads share one.
func (s *server) fresh(c *call, p *params) error {
	stale, err := strconv.ParseBool(p.Get("stale"))
	if err != nil && p.Has("stale") {
		p.check(errors.New("stale must be true or false"))
	}
	if p.err != nil {
		return malformed(p.err)
	}
	if stale {
		return nil
	}
	_, err = s.order(c, "", nil)
	return err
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
	p := c.params("prefix", "start", "limit", "stale")
	q := kv.Query{Prefix: p.Get("prefix"), Start: p.Get("start"), Limit: p.limit()}
	if err := s.fresh(c, p); err != nil {
		return err
	}
	state := s.View().State()
	page, err := kv.List(state, q)
	if err != nil {
		return malformed(err)
	} else if err := state.Err(); err != nil {
		return err
	}
	return reply(c, http.StatusOK, page)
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
