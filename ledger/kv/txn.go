// Package kv is the built-in application: a key-value store with conditional
// transactions. It is not an API for other programs; package client offers its
// types.
package kv

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

// Limits on a transaction.
const (
	MaxKey   = mvcc.MaxKey
	MaxValue = mvcc.MaxValue
	MaxOps   = 10_000
	// MaxVersions bounds the list of one condition.
	MaxVersions = 64
	// narrowMaxValue is the limit under rules 1.
	narrowMaxValue = 1 << 20
)

// ErrLimit is wrapped by the errors for input that is too large.
var ErrLimit = errors.New("over the limit")

// The first byte of an encoded transaction. Package mvcc has the tags from 3 on.
const (
	tagTxn  = 1
	tagScan = 2
)

// Txn is atomic. If all its conditions hold it runs Then, and otherwise Else.
type Txn struct {
	If   []Condition
	Then []Op
	Else []Op
}

type opKind uint8

const (
	opGet opKind = iota + 1
	opPut
	opDelete
	opAdd
	opDeletePrefix
)

var opNames = [...]string{opGet: "get", opPut: "put", opDelete: "delete", opAdd: "add", opDeletePrefix: "delete_prefix"}

// Op is one operation of a transaction.
type Op struct {
	kind  opKind
	key   string
	value []byte
	delta int64
}

// Name returns "get", "put", "delete", "delete_prefix" or "add".
func (op Op) Name() string { return opNames[op.kind] }

// Key returns the operation's key or prefix.
func (op Op) Key() string { return op.key }

// Value returns the value of a put.
func (op Op) Value() []byte { return op.value }

// Delta returns the amount of an add.
func (op Op) Delta() int64 { return op.delta }

// Key returns the key that the condition tests.
func (c Condition) Key() string { return c.key }

// Equal reports whether two conditions are the same test of the same key.
func (c Condition) Equal(other Condition) bool {
	return c.kind == other.kind && c.key == other.key && bytes.Equal(c.value, other.value) &&
		c.version == other.version && c.number == other.number && slices.Equal(c.versions, other.versions)
}

// Get reads a key.
func Get(key string) Op { return Op{kind: opGet, key: key} }

// Put sets a key.
func Put(key string, value []byte) Op { return Op{kind: opPut, key: key, value: value} }

// Delete removes a key.
func Delete(key string) Op { return Op{kind: opDelete, key: key} }

// DeletePrefix removes all keys with a prefix, which must not be empty.
func DeletePrefix(prefix string) Op { return Op{kind: opDeletePrefix, key: prefix} }

// Add adds to a decimal 64-bit integer. A missing key is 0.
func Add(key string, delta int64) Op { return Op{kind: opAdd, key: key, delta: delta} }

type testKind uint8

const (
	testValue testKind = iota + 1
	testVersion
	testExists
	testMissing
	testGreater
	testLess
	testVersionIn
	testVersionNotIn
)

// Condition is a test of one key.
type Condition struct {
	kind     testKind
	key      string
	value    []byte
	version  uint64
	number   int64
	versions []uint64
}

// HasValue holds if the key exists with the value.
func HasValue(key string, value []byte) Condition {
	return Condition{kind: testValue, key: key, value: value}
}

// HasVersion holds if the key has the version. A missing key has version 0.
func HasVersion(key string, version uint64) Condition {
	return Condition{kind: testVersion, key: key, version: version}
}

// VersionIn holds if the key has one of the versions, or if in is false, none of them.
func VersionIn(key string, versions []uint64, in bool) Condition {
	if in {
		return Condition{kind: testVersionIn, key: key, versions: versions}
	}
	return Condition{kind: testVersionNotIn, key: key, versions: versions}
}

// Exists holds if the key's existence is as given.
func Exists(key string, exists bool) Condition {
	if exists {
		return Condition{kind: testExists, key: key}
	}
	return Condition{kind: testMissing, key: key}
}

// Greater holds if the key's number is above n. A missing key is 0.
func Greater(key string, n int64) Condition { return Condition{kind: testGreater, key: key, number: n} }

// Less holds if the key's number is below n. A missing key is 0.
func Less(key string, n int64) Condition { return Condition{kind: testLess, key: key, number: n} }

// CheckKey says why a key cannot be stored.
func CheckKey(key string) error {
	switch {
	case key == "":
		return errors.New("the key is empty")
	case len(key) > MaxKey:
		return fmt.Errorf("a key of %d bytes is %w of %d", len(key), ErrLimit, MaxKey)
	}
	return nil
}

func checkEntry(made bool, key string, value []byte) error {
	if !made {
		return errors.New("the transaction holds a zero operation or condition")
	}
	if len(value) > MaxValue {
		return fmt.Errorf("a value of %d bytes is %w of %d", len(value), ErrLimit, MaxValue)
	}
	return CheckKey(key)
}

// validate returns about the size of the encoding.
func (t Txn) validate() (size int, err error) {
	if n := len(t.Then) + len(t.Else); n > MaxOps {
		return 0, fmt.Errorf("%d operations are %w of %d", n, ErrLimit, MaxOps)
	}
	if len(t.If) > MaxOps {
		return 0, fmt.Errorf("%d conditions are %w of %d", len(t.If), ErrLimit, MaxOps)
	}
	for _, c := range t.If {
		if err := checkEntry(c.kind != 0, c.key, c.value); err != nil {
			return 0, err
		}
		if len(c.versions) > MaxVersions {
			return 0, fmt.Errorf("a list of %d versions is %w of %d", len(c.versions), ErrLimit, MaxVersions)
		}
		size += len(c.key) + len(c.value) + 3
	}
	for _, ops := range [][]Op{t.Then, t.Else} {
		for _, op := range ops {
			if err := checkEntry(op.kind != 0, op.key, op.value); err != nil {
				return 0, err
			}
			size += len(op.key) + len(op.value) + 3
		}
	}
	return size + 8, nil
}

// Encode returns the bytes that an account signs, or why it cannot.
func Encode(t Txn) ([]byte, error) {
	size, err := t.validate()
	if err != nil {
		return nil, err
	}
	w := codec.NewWriter(size)
	w.Byte(tagTxn)
	codec.WriteList(w, t.If, writeCondition)
	codec.WriteList(w, t.Then, writeOp)
	codec.WriteList(w, t.Else, writeOp)
	if len(w.Data()) > request.MaxTxnSize {
		return nil, fmt.Errorf("a transaction of %d bytes is %w of %d", len(w.Data()), ErrLimit, request.MaxTxnSize)
	}
	return w.Data(), nil
}

// Decode is the inverse of Encode.
func Decode(data []byte) (Txn, error) {
	t, err := codec.Decode(data, func(r *codec.Reader) Txn {
		if r.Byte() != tagTxn {
			r.Fail("not a key-value transaction")
		}
		return Txn{codec.ReadList(r, MaxOps, readCondition), codec.ReadList(r, MaxOps, readOp), codec.ReadList(r, MaxOps, readOp)}
	})
	if err == nil {
		_, err = t.validate()
	}
	return t, err
}

func writeOp(op Op, w *codec.Writer) {
	w.Byte(byte(op.kind))
	w.Text(op.key)
	switch op.kind {
	case opPut:
		w.Bytes(op.value)
	case opAdd:
		w.Fixed64(uint64(op.delta))
	}
}

func readOp(r *codec.Reader) Op {
	op := Op{kind: opKind(r.Byte()), key: r.Text(MaxKey)}
	switch op.kind {
	case opGet, opDelete, opDeletePrefix:
	case opPut:
		op.value = r.Bytes()
	case opAdd:
		op.delta = int64(r.Fixed64())
	default:
		r.Fail("unknown operation")
	}
	return op
}

func writeCondition(c Condition, w *codec.Writer) {
	w.Byte(byte(c.kind))
	w.Text(c.key)
	switch c.kind {
	case testValue:
		w.Bytes(c.value)
	case testVersion:
		w.Uint(c.version)
	case testGreater, testLess:
		w.Fixed64(uint64(c.number))
	case testVersionIn, testVersionNotIn:
		codec.WriteList(w, c.versions, func(version uint64, w *codec.Writer) { w.Uint(version) })
	}
}

func readCondition(r *codec.Reader) Condition {
	c := Condition{kind: testKind(r.Byte()), key: r.Text(MaxKey)}
	switch c.kind {
	case testExists, testMissing:
	case testValue:
		c.value = r.Bytes()
	case testVersion:
		c.version = r.Uint()
	case testGreater, testLess:
		c.number = int64(r.Fixed64())
	case testVersionIn, testVersionNotIn:
		c.versions = codec.ReadList(r, MaxVersions, (*codec.Reader).Uint)
	default:
		r.Fail("unknown condition")
	}
	return c
}

// ReadsOnly reports whether neither branch of a transaction writes.
func ReadsOnly(t Txn) bool {
	writes := func(op Op) bool { return op.kind != opGet }
	return !slices.ContainsFunc(t.Then, writes) && !slices.ContainsFunc(t.Else, writes)
}
