package httpapi

import (
	"net/http"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
)

// fresh checks the parameters and, unless a stale read was asked for, waits
// until the committed state holds all that was acknowledged before the call.
// For a read of the past, it waits until that block is known.
func (s *server) fresh(c *call, p *params) error {
	stale, height := p.flag("stale"), p.number("height")
	switch {
	case p.err != nil:
		return malformed(p.err)
	case p.isPast():
		return s.awaitPast(c, height)
	case stale:
		return nil
	}
	return s.awaitFresh(c)
}

func (p *params) isPast() bool { return p.Get("height") != "" }

func (s *server) awaitFresh(c *call) error { return s.explainRead(s.AwaitFresh(c.limited())) }

func (s *server) awaitPast(c *call, height uint64) error {
	if height <= s.Height() {
		return nil
	}
	last, err := s.FreshHeight(c.limited())
	if err == nil && height > last {
		return problemf(http.StatusGone, "beyond_the_ledger", "cannot read at block %d, as the ledger ends at block %d", height, last)
	}
	return s.explainRead(err)
}

func (s *server) get(c *call) error {
	p := c.params("stale", "height")
	p.check(kv.CheckKey(c.arg))
	if err := s.fresh(c, p); err != nil {
		return err
	}
	var entry ledger.Entry
	read := func() (value []byte, err error) {
		entry, err = s.entry(c, p)
		return entry.Value, err
	}
	value, err := read()
	if err != nil {
		return s.explainRead(err)
	}
	if size := roomFor(value); size == 0 || s.answers.TryAcquire(size) {
		c.answering = size
	} else {
		// The value is read again in its turn, so that those who wait hold nothing.
		entry = ledger.Entry{}
		if err := s.buildAnswer(c, read); err != nil {
			return err
		}
	}
	return c.sendIfWanted(entry.Version, "application/octet-stream", entry.Value)
}

func (s *server) entry(c *call, p *params) (entry ledger.Entry, err error) {
	var found bool
	if p.isPast() {
		var page ledger.RangePage
		page, err = s.RangeAt(c.limited(), p.number("height"), ledger.RangeQuery{Span: ledger.KeySpan(c.arg), Limit: 1})
		found = len(page.Items) > 0
		if found {
			entry = page.Items[0].Entry
		}
	} else {
		entry, found, err = s.Get(c.limited(), c.arg)
	}
	if err == nil && !found {
		return entry, problemf(http.StatusNotFound, "not_found", "no key %q", c.arg)
	}
	return entry, err
}

type pageJSON struct {
	kv.Page
	// Height is that of a state that is held, or past.
	Height *uint64 `json:"height,omitempty"`
}

func (s *server) scan(c *call) error {
	p := c.params("prefix", "start", "limit", "stale", "hold", "height")
	q := kv.Query{Prefix: p.Get("prefix"), Start: kv.StartAt(p.Get("start")), Limit: p.limit()}
	_, err := kv.EncodeQuery(q)
	p.check(err)
	hold := p.flag("hold")
	if err := s.fresh(c, p); err != nil {
		return err
	}
	var page pageJSON
	if p.isPast() {
		page.Height = new(p.number("height"))
	} else if hold {
		height, err := s.Hold(c.limited())
		if err != nil {
			return s.explainRead(err)
		}
		page.Height = &height
	}
	return replyWithPage(s, c, func() (pageJSON, error) {
		if page.Height != nil {
			page.Page, err = s.ScanAt(c.limited(), *page.Height, q)
		} else {
			page.Page, err = s.Scan(c.limited(), q)
		}
		page.Next = kv.Cursor(page.Next)
		return page, err
	})
}

// readTxn runs a transaction that writes nothing. It is in no request, so its request id is all zeros.
func (s *server) readTxn(c *call, txn kv.Txn, data []byte) (kv.Outcome, written, error) {
	if err := s.awaitFresh(c); err != nil {
		return kv.Outcome{}, written{}, err
	}
	var outcome kv.Outcome
	result, height, err := s.Read(c.limited(), data)
	if err == nil {
		outcome, err = kv.DecodeOutcome(txn, result)
	}
	return outcome, written{Height: height, Request: sig.Hash{}.String()}, s.explainRead(err)
}

func (s *server) history(c *call) error {
	p := c.params("start", "limit", "stale")
	p.check(kv.CheckKey(c.arg))
	start, limit := p.number("start"), p.limit()
	if err := s.fresh(c, p); err != nil {
		return err
	}
	return replyWithPage(s, c, func() (kv.History, error) { return s.History(c.limited(), c.arg, start, limit) })
}
