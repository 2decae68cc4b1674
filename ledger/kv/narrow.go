package kv

import (
	"errors"
	"fmt"
	"unicode/utf8"
)

// checkNarrow says why rules without WideKeyValue find a transaction malformed.
func (t Txn) checkNarrow() error {
	for _, c := range t.If {
		if c.kind > testLess {
			return errors.New("a condition cannot have a list of versions")
		}
		if err := checkNarrowEntry(c.key, c.value); err != nil {
			return err
		}
	}
	for _, ops := range [][]Op{t.Then, t.Else} {
		for _, op := range ops {
			if op.kind > opAdd {
				return errors.New("keys cannot be deleted by prefix")
			}
			if err := checkNarrowEntry(op.key, op.value); err != nil {
				return err
			}
		}
	}
	return nil
}

func checkNarrowEntry(key string, value []byte) error {
	if len(value) > narrowMaxValue {
		return fmt.Errorf("a value of %d bytes is %w of %d", len(value), ErrLimit, narrowMaxValue)
	}
	if !utf8.ValidString(key) {
		return errors.New("a key must be UTF-8 text")
	}
	return nil
}
