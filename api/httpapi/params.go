package httpapi

import (
	"fmt"
	"math"
	"net/url"
	"slices"
	"strconv"

	"github.com/quorate-net/quorate/ledger/kv"
)

// params is a query string. It keeps the first error, for one check at the end.
type params struct {
	url.Values
	err error
}

// params refuses a name that is not known: a misspelt "prefix" would otherwise
// return every key, and a key with a question mark would stand for a shorter one.
func (c *call) params(known ...string) *params {
	if c.r.URL.RawQuery == "" {
		return &params{}
	}
	values, err := url.ParseQuery(c.r.URL.RawQuery)
	for name := range values {
		switch {
		case len(known) == 0:
			err = fmt.Errorf("unknown parameter %.40q; this route takes none, and a question mark in a key is written %%3F", name)
		case !slices.Contains(known, name):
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

func (p *params) flag(name string) bool {
	set, err := strconv.ParseBool(p.Get(name))
	if err != nil && p.Has(name) {
		p.check(fmt.Errorf("%s must be true or false", name))
	}
	return set
}
