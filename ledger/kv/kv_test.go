package kv

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
)

const everything = `{"if": [{"key": "a", "value": ""}, {"key": "a", "value_base64": "/w=="}, {"key": "a", "version": 0},
	{"key": "a", "exists": false}, {"key": "a", "exists": true}, {"key": "é", "greater": -1}, {"key": "a", "less": 9223372036854775807}],
	"then": [{"op": "get", "key": "a"}, {"op": "put", "key": "a", "value": "<b>"}, {"op": "add", "key": "a", "delta": 0}],
	"else": [{"op": "delete", "key": "a"}]}`

func TestBadTransactionsSayWhy(t *testing.T) {
	for text, want := range map[string]string{
		``:                          "empty",
		`{}`:                        "empty",
		`[]`:                        "must be an object",
		"{\n\"then\": [,]}":         "line 2",
		`{"than": []}`:              `unknown field "than"`,
		`{"then": [], "Then": []}`:  "twice",
		`{"if": [{"key": "a"}]} {}`: "after the end",
		`{"if": [{"key": "a"}]}`:    "exactly one",
		`{"if": [{"key": "a", "less": 1, "greater": 0}]}`:          "exactly one",
		`{"then": [{"op": "set", "key": "a"}]}`:                    `not "set"`,
		`{"then": [{"op": "put", "key": "a"}]}`:                    `"value"`,
		`{"then": [{"op": "put", "key": "a", "value": 1}]}`:        "must be a string",
		`{"then": [{"op": "add", "key": "a", "delta": 1.5}]}`:      "whole number",
		`{"then": [{"op": "get", "key": "a", "value": "x"}]}`:      "only a key",
		`{"then": [{"op": "get"}]}`:                                "key is empty",
		"{\"then\": [{\"op\": \"get\",\n\"key\": \"é caf\xe9\"}]}": "line 2 is not UTF-8",
	} {
		if _, err := ParseTxn([]byte(text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestLimitsAreInclusive(t *testing.T) {
	for extra, want := range []error{nil, ErrLimit} {
		for name, ops := range map[string][]Op{
			"key":        {Get(strings.Repeat("k", MaxKey+extra))},
			"value":      {Put("k", make([]byte, MaxValue+extra))},
			"operations": slices.Repeat([]Op{Get("k")}, MaxOps+extra),
			"size":       slices.Repeat([]Op{Put("k", make([]byte, MaxValue))}, 2+extra),
		} {
			if _, err := Encode(Txn{Then: ops}); !errors.Is(err, want) {
				t.Errorf("%s, %d over: got %v", name, extra, err)
			}
		}
	}
}

type oneKey struct {
	ledger.Reader
	entry ledger.Entry
}

func (s oneKey) Get(key string) (ledger.Entry, bool) {
	if key != "n" {
		return ledger.Entry{}, false
	}
	return s.entry, true
}

func TestConditions(t *testing.T) {
	state := oneKey{entry: ledger.Entry{Value: []byte("5"), Version: 7}}
	holding := []Condition{
		HasValue("n", []byte("5")), HasVersion("n", 7), HasVersion("none", 0), Exists("n", true), Exists("none", false),
		Greater("n", 4), Less("n", 6), Greater("none", -1),
	}
	failing := []Condition{
		HasValue("n", []byte("05")), HasValue("none", nil), HasVersion("n", 0), Exists("n", false), Exists("none", true),
		Greater("n", 5), Less("n", 5), Less("none", 0),
	}
	for i, c := range slices.Concat(holding, failing) {
		if holds, failure := c.test(state); holds != (i < len(holding)) || failure != "" {
			t.Errorf("%+v: got %v, %q", c, holds, failure)
		}
	}
}

func FuzzParseTxn(f *testing.F) {
	f.Add([]byte(everything))
	f.Fuzz(func(t *testing.T, text []byte) {
		txn, err := ParseTxn(text)
		if err != nil {
			return
		}
		want, _ := Encode(txn)
		text, _ = txn.MarshalJSON()
		txn, err = ParseTxn(text)
		if got, _ := Encode(txn); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s does not read back: %v", text, err)
		}
	})
}

func FuzzDecode(f *testing.F) {
	sample, err := ParseTxn([]byte(everything))
	if err != nil {
		f.Fatal(err)
	}
	data, _ := Encode(sample)
	f.Add(data)
	f.Add([]byte{1, 9, 3, 1, 'v', 1, '7'})
	f.Fuzz(func(t *testing.T, data []byte) {
		if txn, err := Decode(data); err == nil {
			if again, _ := Encode(txn); !bytes.Equal(again, data) {
				t.Errorf("%x has a second encoding, %x", data, again)
			}
		}
		_, _ = DecodeOutcome(sample, ledger.Result{Data: data})
		_, _ = DecodePage(ledger.Result{Data: data})
		_, _ = codec.Decode(data, ledger.ReadHistory)
	})
}
