package ledger_test

import (
	"bytes"
	"testing"

	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership/fixture"
)

func TestOpeningOrRestoringRaisesTheFormat(t *testing.T) {
	const identityKey = "i"
	c := newChain(t, kv.App{})
	c.commit(c.do(kv.Put("k", nil)))
	current, err := c.store.Get(identityKey)
	fixture.Must(t, err)
	first := append([]byte{1}, current[1:]...)
	fixture.Must(t, c.store.Apply(1, []store.Write{{Key: identityKey, Value: first}}))
	fixture.Must(t, c.store.Sync())

	_, err = ledger.Audit(c.store, store.NewMemory(), c.epoch, kv.App{}, func(_, _ uint64) error { return nil })
	fixture.Must(t, err)

	var backup bytes.Buffer
	fixture.Must(t, ledger.WriteBackup(&backup, []byte("{}"), c.store))
	restored := store.NewMemory()
	_, err = ledger.ReadBackup(&backup, func(w store.Write) error { return restored.Apply(0, []store.Write{w}) })
	fixture.Must(t, err)

	_, err = ledger.Open(c.store, c.lineage, kv.App{})
	fixture.Must(t, err)
	c.store.Crash()
	for name, s := range map[string]*store.Memory{"opened": c.store, "restored": restored} {
		if got, _ := s.Get(identityKey); got[0] != 2 || !bytes.Equal(got, current) {
			t.Errorf("the %s ledger has format %d", name, got[0])
		}
	}
}
