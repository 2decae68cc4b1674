package request

import (
	"slices"
	"testing"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

var key = sig.Seed{1}.Key()

func signed(t *testing.T, txns ...[]byte) *Request {
	t.Helper()
	req, err := Sign(sig.Hash{}, key, Body{Txns: txns})
	if err != nil {
		t.Fatal(err)
	}
	return req
}

func TestRequestsBeyondALimitAreRefused(t *testing.T) {
	signed(t, make([]byte, MaxTxnSize))
	for name, body := range map[string]Body{
		"too many bytes":         {Txns: [][]byte{make([]byte, MaxSize)}},
		"too many transactions":  {Txns: make([][]byte, MaxTxns+1)},
		"no transaction":         {},
		"two governance actions": {Flags: Governance, Txns: make([][]byte, 2)},
		"an unknown flag":        {Flags: unknownFlags, Txns: make([][]byte, 1)},
	} {
		if _, err := Sign(sig.Hash{}, key, body); err == nil {
			t.Errorf("a request with %s is accepted", name)
		}
	}
	if _, err := codec.Decode(signed(t, nil).Raw[1:], Read); err == nil {
		t.Error("a request that is cut short is read")
	}
}

func TestBatchesBeyondALimitAreRefused(t *testing.T) {
	largest := signed(t, make([]byte, MaxTxnSize))
	longest := signed(t, make([][]byte, MaxTxns)...)
	good := NewBatch(0, []*Request{largest}).Raw
	if _, err := ParseBatch(good); err != nil {
		t.Error(err)
	}
	for name, raw := range map[string][]byte{
		"too many bytes":        NewBatch(0, []*Request{largest, longest}).Raw,
		"too many transactions": NewBatch(0, slices.Repeat([]*Request{longest}, MaxBatchTxns/MaxTxns+1)).Raw,
		"a bad request":         NewBatch(0, []*Request{{Raw: []byte("junk")}}).Raw,
		"a byte too many":       slices.Concat(good, []byte{0}),
	} {
		if _, err := ParseBatch(raw); err == nil {
			t.Errorf("a batch with %s is accepted", name)
		}
	}
}

func TestOnlyKnownAccountsAreVerified(t *testing.T) {
	for _, known := range []bool{true, false} {
		v := Verifier{Known: func(sig.PublicKey) bool { return known }, Checker: new(sig.Checker)}
		if err := v.Verify(signed(t, nil)); (err == nil) != known {
			t.Errorf("known is %v, and the error %v", known, err)
		}
	}
}
