package client

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"

	"github.com/quorate-net/quorate/internal/merkle"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
)

const receiptFormat = 1

// receiptFile is the JSON form of a receipt.
type receiptFile struct {
	Format  int           `json:"format"`
	Network sig.Hash      `json:"network"`
	Account sig.PublicKey `json:"account"`
	Request sig.Hash      `json:"request"`
	Index   uint16        `json:"index"`
	// A key-value transaction is shown as one; any other is given as bytes.
	Txn         *kv.Txn          `json:"transaction,omitempty"`
	TxnBytes    []byte           `json:"transaction_base64,omitempty"`
	Failure     string           `json:"failure,omitempty"`
	Result      []byte           `json:"result_base64,omitempty"`
	TxnPath     merkle.Path      `json:"transaction_path,omitempty"`
	RequestPath merkle.Path      `json:"request_path,omitempty"`
	Header      ledger.Header    `json:"header"`
	Cert        vote.Certificate `json:"certificate"`
	// Handovers lead from the genesis to the validators of the certificate.
	Handovers [][]byte `json:"epoch_certificates,omitempty"`
}

// MarshalJSON implements json.Marshaler.
func (r *Receipt) MarshalJSON() ([]byte, error) {
	w := r.whole()
	file := receiptFile{
		Format: receiptFormat, Network: r.lineage.At(0).Network, Account: w.Account, Request: w.Request, Index: uint16(w.Index),
		Failure: w.Result.Code, Result: w.Result.Data, TxnPath: w.TxnPath, RequestPath: w.RequestPath, Header: w.Header, Cert: w.Cert,
	}
	for number := range w.Epoch {
		file.Handovers = append(file.Handovers, r.lineage.Handover(number))
	}
	if txn, err := kv.Decode(w.Txn); err == nil && len(txn.If)+len(txn.Then)+len(txn.Else) > 0 {
		file.Txn = &txn
	} else {
		file.TxnBytes = w.Txn
	}
	return textfile.FormatJSON(file)
}

// Verify checks a receipt's JSON against a network's genesis.json, offline.
func Verify(receiptJSON, genesisJSON []byte) (*Receipt, error) {
	genesis, err := membership.ParseGenesis(genesisJSON)
	if err != nil {
		return nil, err
	}
	r, err := parseReceipt(receiptJSON, ledger.NewLineage(genesis.FirstEpoch(new(sig.Checker))))
	if err != nil {
		return nil, err
	}
	if err := r.loaded.Verify(r.lineage.Latest().Committee); err != nil {
		return nil, fmt.Errorf("the receipt is not valid: %w", err)
	}
	return r, nil
}

func parseReceipt(data []byte, lineage *ledger.Lineage) (*Receipt, error) {
	var file receiptFile
	if err := textfile.ParseVersioned(data, "receipt", receiptFormat, &file); err != nil {
		return nil, err
	}
	if network := lineage.At(0).Network; file.Network != network {
		return nil, fmt.Errorf("the receipt is for network %s, but the genesis is that of network %s", file.Network.Short(), network.Short())
	}
	var err error
	for i := 0; err == nil && i < len(file.Handovers); i++ {
		err = lineage.Extend(file.Handovers[i])
	}
	if err == nil && file.Txn != nil {
		file.TxnBytes, err = kv.Encode(*file.Txn)
	}
	if err != nil {
		return nil, fmt.Errorf("the receipt is not valid: %w", err)
	}
	r := &Receipt{lineage: lineage, loaded: &ledger.Receipt{
		Request: file.Request, Account: file.Account, Index: int(file.Index), Txn: file.TxnBytes,
		Result:  ledger.Result{Code: file.Failure, Data: file.Result},
		TxnPath: file.TxnPath, RequestPath: file.RequestPath, Header: file.Header, Epoch: lineage.Latest().Number, Cert: file.Cert,
	}}
	// Decoding forgives letter case and spare base64 bits. A receipt must not, or
	// a changed file could still verify.
	canonical, err := r.MarshalJSON()
	if err != nil || !sameJSON(data, canonical) {
		return nil, errors.New("the receipt is not valid: it has been edited")
	}
	return r, nil
}

// sameJSON ignores only layout, escapes and the order of fields.
func sameJSON(a, b []byte) bool {
	var x, y any
	return bytes.Equal(a, b) || textfile.ParseJSON(a, &x) == nil && textfile.ParseJSON(b, &y) == nil && reflect.DeepEqual(x, y)
}
