package kv

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/quorate-net/quorate/internal/textfile"
)

// jsonValue carries bytes as text if they are UTF-8, and as base64 otherwise.
type jsonValue struct {
	Text   *string `json:"value,omitempty"`
	Base64 *[]byte `json:"value_base64,omitempty"`
}

func valueJSON(value []byte) jsonValue {
	if utf8.Valid(value) {
		return jsonValue{Text: new(string(value))}
	}
	return jsonValue{Base64: &value}
}

// jsonKey does the same for a key.
type jsonKey struct {
	KeyText   string `json:"key,omitempty"`
	KeyBase64 []byte `json:"key_base64,omitempty"`
}

func keyJSON(key string) jsonKey {
	if utf8.ValidString(key) {
		return jsonKey{KeyText: key}
	}
	return jsonKey{KeyBase64: []byte(key)}
}

func (k jsonKey) key() (string, error) {
	if k.KeyText != "" && len(k.KeyBase64) > 0 {
		return "", errors.New(`give either "key" or "key_base64"`)
	}
	return k.KeyText + string(k.KeyBase64), nil
}

// forms counts the forms in which a value was given.
func (v jsonValue) forms() int { return count(v.Text != nil, v.Base64 != nil) }

func (v jsonValue) bytes() []byte {
	if v.Text != nil {
		return []byte(*v.Text)
	}
	return *v.Base64
}

func count(given ...bool) (n int) {
	for _, g := range given {
		if g {
			n++
		}
	}
	return n
}

type jsonOp struct {
	Op string `json:"op"`
	jsonKey
	jsonValue
	Delta *int64 `json:"delta,omitempty"`
}

func (j jsonOp) parse() (Op, error) {
	kind := opKind(max(slices.Index(opNames[:], j.Op), 0))
	values, deltas := j.forms(), count(j.Delta != nil)
	key, err := j.key()
	switch {
	case err != nil:
		return Op{}, err
	case kind == 0:
		return Op{}, fmt.Errorf(`"op" must be get, put, delete, delete_prefix or add, not %.32q`, j.Op)
	case kind == opPut && values == 1 && deltas == 0:
		return Put(key, j.bytes()), nil
	case kind == opPut:
		return Op{}, errors.New(`put takes a key and one of "value" and "value_base64"`)
	case kind == opAdd && values == 0 && deltas == 1:
		return Add(key, *j.Delta), nil
	case kind == opAdd:
		return Op{}, errors.New(`add takes a key and a "delta"`)
	case values+deltas > 0:
		return Op{}, fmt.Errorf("%s takes only a key", j.Op)
	}
	return Op{kind: kind, key: key}, nil
}

func (op Op) json() jsonOp {
	j := jsonOp{Op: opNames[op.kind], jsonKey: keyJSON(op.key)}
	switch op.kind {
	case opPut:
		j.jsonValue = valueJSON(op.value)
	case opAdd:
		j.Delta = &op.delta
	}
	return j
}

type jsonCondition struct {
	jsonKey
	jsonValue
	Version *uint64   `json:"version,omitempty"`
	In      *[]uint64 `json:"version_in,omitempty"`
	NotIn   *[]uint64 `json:"version_not_in,omitempty"`
	Exists  *bool     `json:"exists,omitempty"`
	Greater *int64    `json:"greater,omitempty"`
	Less    *int64    `json:"less,omitempty"`
}

func (j jsonCondition) parse() (Condition, error) {
	key, err := j.key()
	switch {
	case err != nil:
		return Condition{}, err
	case j.forms()+count(j.Version != nil, j.In != nil, j.NotIn != nil, j.Exists != nil, j.Greater != nil, j.Less != nil) != 1:
		return Condition{}, errors.New(`a condition takes exactly one of "value", "value_base64", "version", "version_in", "version_not_in", "exists", "greater" and "less"`)
	case j.Version != nil:
		return HasVersion(key, *j.Version), nil
	case j.In != nil:
		return VersionIn(key, *j.In, true), nil
	case j.NotIn != nil:
		return VersionIn(key, *j.NotIn, false), nil
	case j.Exists != nil:
		return Exists(key, *j.Exists), nil
	case j.Greater != nil:
		return Greater(key, *j.Greater), nil
	case j.Less != nil:
		return Less(key, *j.Less), nil
	}
	return HasValue(key, j.bytes()), nil
}

func (c Condition) json() jsonCondition {
	j := jsonCondition{jsonKey: keyJSON(c.key)}
	switch c.kind {
	case testVersionIn:
		j.In = new(append([]uint64{}, c.versions...))
	case testVersionNotIn:
		j.NotIn = new(append([]uint64{}, c.versions...))
	case testValue:
		j.jsonValue = valueJSON(c.value)
	case testVersion:
		j.Version = &c.version
	case testExists, testMissing:
		j.Exists = new(c.kind == testExists)
	case testGreater:
		j.Greater = &c.number
	case testLess:
		j.Less = &c.number
	}
	return j
}

type jsonTxn struct {
	If   []jsonCondition `json:"if,omitempty"`
	Then []jsonOp        `json:"then,omitempty"`
	Else []jsonOp        `json:"else,omitempty"`
}

// ParseTxn reads a transaction from JSON.
func ParseTxn(data []byte) (Txn, error) {
	var j jsonTxn
	if err := textfile.ParseJSON(data, &j); err != nil {
		return Txn{}, err
	}
	if len(j.If)+len(j.Then)+len(j.Else) == 0 {
		return Txn{}, errors.New(`the transaction is empty; give it "if", "then" or "else"`)
	}
	conditions, ifErr := parseList("if", j.If, jsonCondition.parse)
	then, thenErr := parseList("then", j.Then, jsonOp.parse)
	otherwise, elseErr := parseList("else", j.Else, jsonOp.parse)
	t := Txn{conditions, then, otherwise}
	if err := errors.Join(ifErr, thenErr, elseErr); err != nil {
		return Txn{}, err
	}
	_, err := t.validate()
	return t, err
}

func parseList[J, T any](list string, items []J, parse func(J) (T, error)) ([]T, error) {
	var parsed []T
	for i, item := range items {
		v, err := parse(item)
		if err != nil {
			return nil, fmt.Errorf("item %d of %q: %w", i+1, list, err)
		}
		parsed = append(parsed, v)
	}
	return parsed, nil
}

func mapList[T, J any](items []T, convert func(T) J) []J {
	converted := make([]J, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}

// marshal leaves it to the outer encoder whether to escape HTML.
func marshal[T any](v T) ([]byte, error) {
	var buf bytes.Buffer
	e := json.NewEncoder(&buf)
	e.SetEscapeHTML(false)
	err := e.Encode(v)
	return buf.Bytes(), err
}

// MarshalJSON implements json.Marshaler.
func (t Txn) MarshalJSON() ([]byte, error) {
	return marshal(jsonTxn{mapList(t.If, Condition.json), mapList(t.Then, Op.json), mapList(t.Else, Op.json)})
}

// UnmarshalJSON implements json.Unmarshaler.
func (t *Txn) UnmarshalJSON(data []byte) (err error) {
	*t, err = ParseTxn(data)
	return err
}

// MarshalJSON implements json.Marshaler.
func (r OpResult) MarshalJSON() ([]byte, error) {
	j := struct {
		Op string `json:"op"`
		jsonKey
		Found *bool `json:"found,omitempty"`
		jsonValue
		Version uint64  `json:"version,omitempty"`
		Deleted *uint64 `json:"deleted,omitempty"`
	}{Op: r.Op, jsonKey: keyJSON(r.Key), Version: r.Version}
	if r.Op == opNames[opDeletePrefix] {
		j.Deleted = &r.Deleted
	}
	if r.Op == opNames[opGet] || r.Op == opNames[opDelete] {
		j.Found = &r.Found
	}
	if r.Op == opNames[opAdd] || r.Op == opNames[opGet] && r.Found {
		j.jsonValue = valueJSON(r.Value)
	}
	return marshal(j)
}

// MarshalJSON implements json.Marshaler.
func (i Item) MarshalJSON() ([]byte, error) {
	return marshal(struct {
		jsonKey
		jsonValue
		Version uint64 `json:"version"`
	}{keyJSON(i.Key), valueJSON(i.Value), i.Version})
}
