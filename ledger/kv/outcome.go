package kv

import (
	"fmt"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
)

// Outcome is what a transaction did.
type Outcome struct {
	// Succeeded says that the conditions held, so Then ran and not Else.
	Succeeded bool `json:"succeeded"`
	// Results has one entry for each operation that ran.
	Results []OpResult `json:"results"`
}

// OpResult is the result of one operation.
type OpResult struct {
	// Op is "get", "put", "delete", "delete_prefix" or "add".
	Op  string
	Key string
	// Found says that a get or a delete found the key.
	Found bool
	// Value is what a get read, or the sum after an add.
	Value []byte
	// Version is the key's version after the operation, or 0 if it has none.
	Version uint64
	// Deleted is the number of keys that a delete_prefix removed.
	Deleted uint64
}

// Failure is a transaction that was ordered, failed, and changed nothing.
type Failure struct {
	// Code is "not_a_number", "overflow", "forbidden", "too_large" or "malformed".
	Code string
	// Key is the key at fault, if there is one.
	Key string
}

func (f *Failure) Error() string {
	var why string
	switch f.Code {
	case codeNotANumber:
		why = fmt.Sprintf("the value of %q is not a decimal 64-bit integer", f.Key)
	case codeOverflow:
		why = fmt.Sprintf("adding to %q would overflow a 64-bit integer", f.Key)
	case ledger.CodeForbidden:
		return fmt.Sprintf("this account has no right to do that with %q, so nothing was read or changed", f.Key)
	case ledger.CodeTooLarge:
		why = "it reads or returns too much data; split it"
	default:
		why = f.Code
	}
	return "the transaction failed and changed nothing: " + why
}

func failureOf(result ledger.Result) error {
	if result.Code == "" {
		return nil
	}
	return &Failure{Code: result.Code, Key: string(result.Data)}
}

// DecodeOutcome reads the result of t. The error is a *Failure if t failed.
func DecodeOutcome(t Txn, result ledger.Result) (Outcome, error) {
	if err := failureOf(result); err != nil {
		if reason := t.checkNarrow(); result.Code == codeMalformed && reason != nil {
			return Outcome{}, fmt.Errorf("%w: %w until quorate upgrade has moved the network to rules 2", err, reason)
		}
		return Outcome{}, err
	}
	return codec.Decode(result.Data, func(r *codec.Reader) Outcome {
		o := Outcome{Succeeded: r.Bool()}
		written, ops := r.Uint(), t.branch(o.Succeeded)
		o.Results = make([]OpResult, len(ops))
		for i, op := range ops {
			result := OpResult{Op: opNames[op.kind], Key: op.key}
			switch op.kind {
			case opGet:
				result.Version, result.Value = r.Uint(), r.Bytes()
				result.Found = result.Version > 0
			case opPut:
				result.Version = written
			case opDelete:
				result.Found = r.Bool()
			case opDeletePrefix:
				result.Deleted = r.Uint()
			case opAdd:
				result.Version, result.Value = written, r.Bytes()
			}
			o.Results[i] = result
		}
		return o
	})
}

// Report is the result of any transaction, for JSON.
type Report struct {
	*Outcome
	Failure string `json:"failure,omitempty"`
	// Data is for a transaction that failed, or is no Txn.
	Data []byte `json:"result_base64,omitempty"`
}

// ReportOf decodes a result as far as it can.
func ReportOf(encoded []byte, result ledger.Result) Report {
	if txn, err := Decode(encoded); err == nil {
		if outcome, err := DecodeOutcome(txn, result); err == nil {
			return Report{Outcome: &outcome}
		}
	}
	return Report{Failure: result.Code, Data: result.Data}
}
