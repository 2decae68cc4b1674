package ledger_test

import (
	"cmp"
	"fmt"
	"testing"

	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership/fixture"
)

func (c *chain) scanHeld(held *ledger.Held) (items []string) {
	txn, err := kv.EncodeQuery(kv.Query{})
	fixture.Must(c.t, err)
	result, err := held.Run(fixture.Key("account", fixture.Client).Public(), txn)
	fixture.Must(c.t, err)
	page, err := kv.DecodePage(result)
	fixture.Must(c.t, err)
	for _, item := range page.Items {
		items = append(items, fmt.Sprintf("%s=%s@%d", item.Key, item.Value, item.Version))
	}
	return items
}

func TestAHeldStateMovesOnlyForward(t *testing.T) {
	c := newDiskChain(t)
	c.commit(c.do(kv.Put("a", []byte("1")), kv.Put("b", []byte("1"))))
	held, err := c.ReadOnly().Hold()
	fixture.Must(t, err)
	defer held.Release()
	c.commit(c.do(kv.Delete("a"), kv.Put("b", []byte("2")), kv.Put("c", nil)))
	c.commit(c.do(kv.Put("b", []byte("3"))))

	for _, height := range []uint64{0, 4} {
		requireError(t, fmt.Sprint("a move to block ", height), held.MoveTo(height), "not held")
	}
	if got := fmt.Sprint(c.scanHeld(held)); got != "[a=1@1 b=1@1]" {
		t.Errorf("at block 1 it has %s", got)
	}
	fixture.Must(t, held.MoveTo(2))
	requireError(t, "a move back", held.MoveTo(1), "not held")
	if got := fmt.Sprint(c.scanHeld(held)); got != "[b=2@2 c=@2]" {
		t.Errorf("at block 2 it has %s", got)
	}
}

func TestAHeldStateDoesNotMovePastPrunedChanges(t *testing.T) {
	c := newChain(t, kv.App{})
	held, err := c.ReadOnly().Hold()
	fixture.Must(t, err)
	c.commit(c.do(kv.Put("a", nil)))
	c.prune(1)
	requireError(t, "the move", held.MoveTo(1), "not held")
}

func TestWhatAReadMayDo(t *testing.T) {
	c := newChain(t, kv.App{})
	c.commit(c.do(kv.Put("large", make([]byte, 1<<20))))
	c.execute(c.do(kv.Put("speculative", nil)))
	codesOf := func(account string, txns ...[]byte) (codes []string) {
		_, results, err := c.ReadOnly().Run(t.Context(), fixture.Key("account", account).Public(), txns)
		fixture.Must(t, err)
		for _, result := range results {
			codes = append(codes, cmp.Or(result.Code, fmt.Sprint(len(result.Data)>>20, " MiB")))
		}
		return codes
	}
	get := c.encode(kv.Get("large"))
	for want, got := range map[string][]string{
		"[1 MiB 1 MiB 1 MiB too_large]": codesOf(fixture.Client, get, get, get, get),
		"[forbidden]":                   codesOf("stranger", get),
		"[not_read_only not_read_only]": codesOf(fixture.Client, c.encode(kv.Put("k", nil)), c.encode(kv.Delete("large"))),
	} {
		if fmt.Sprint(got) != want {
			t.Errorf("got %v, want %s", got, want)
		}
	}
	held, err := c.ReadOnly().Hold()
	fixture.Must(t, err)
	if items := c.scanHeld(held); len(items) != 1 {
		t.Errorf("%d keys are visible", len(items))
	}
}

func TestAHeldStateMovesOnlyByBoundedChanges(t *testing.T) {
	c := newChain(t, kv.App{})
	held, err := c.ReadOnly().Hold()
	fixture.Must(t, err)
	const blocks = 17
	for range blocks {
		c.commit(c.do(kv.Put("large", make([]byte, 1<<20))))
	}
	fixture.Must(t, held.MoveTo(blocks-2))
	requireError(t, "a move by 17 MiB", held.MoveTo(blocks), "not held")
}

func TestAReleasedStateCannotBeRead(t *testing.T) {
	c := newChain(t, kv.App{})
	held, err := c.ReadOnly().Hold()
	fixture.Must(t, err)
	held.Release()
	_, err = held.Run(fixture.Key("account", fixture.Client).Public(), c.encode(kv.Get("k")))
	requireError(t, "the read", err, "not held")
}

func TestAHalfRestoredStateIsNeitherHeldNorMovedInto(t *testing.T) {
	_, m := prunedChain(t)
	c := withChunk(t, m, nil)
	held, err := c.ReadOnly().Hold()
	fixture.Must(t, err)
	c.commit(c.do(kv.Put("a", nil)))
	requireError(t, "the restore", c.Restore(m), ledger.ErrBadChunk.Error())

	requireError(t, "the move", held.MoveTo(1), "not held")
	_, err = c.ReadOnly().Hold()
	requireError(t, "a new hold", err, ledger.ErrRestoring.Error())
}
