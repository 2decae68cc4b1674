// Package receiptfile is the JSON form of a receipt, which docs/receipts.md specifies. It is not an API for
// other programs.
package receiptfile

import (
	"github.com/quorate-net/quorate/internal/merkle"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
)

// Marshal returns the file for a receipt of a network that runs an application.
func Marshal(network sig.Hash, application string, r *ledger.Receipt) ([]byte, error) {
	file := File{
		Format: format, Network: network, Account: r.Account, Request: r.Request, Index: uint16(r.Index),
		TxnBytes: r.Txn, Failure: r.Result.Code, Result: r.Result.Data, TxnPath: r.TxnPath, RequestPath: r.RequestPath,
		Header: r.Header, Epoch: &r.Epoch, Cert: r.Cert, Handovers: r.Handovers,
	}
	if r.FewSeals {
		file.Format, file.Epoch = 1, nil
	}
	if application == kv.Name || file.Format == 1 {
		txn, err := kv.Decode(r.Txn)
		if err == nil && len(txn.If)+len(txn.Then)+len(txn.Else) > 0 {
			file.Txn, file.TxnBytes = &txn, nil
		}
	}
	return textfile.FormatJSON(file)
}

// Parse reads a file. It verifies nothing.
func Parse(text []byte) (*File, error) {
	file := new(File)
	return file, textfile.ParseVersioned(text, "receipt", format, file)
}

// Format 1 has every epoch's certificate, may rest on f+1 seals, and shows whatever
// looks like a key-value transaction as one. It is still read.
const format = 2

// File is a receipt as it is written.
type File struct {
	Format  int           `json:"format"`
	Network sig.Hash      `json:"network"`
	Account sig.PublicKey `json:"account"`
	Request sig.Hash      `json:"request"`
	Index   uint16        `json:"index"`
	// A key-value transaction is shown as one; any other is given as bytes.
	Txn         *kv.Txn       `json:"transaction,omitempty"`
	TxnBytes    []byte        `json:"transaction_base64,omitempty"`
	Failure     string        `json:"failure,omitempty"`
	Result      []byte        `json:"result_base64,omitempty"`
	TxnPath     merkle.Path   `json:"transaction_path,omitempty"`
	RequestPath merkle.Path   `json:"request_path,omitempty"`
	Header      ledger.Header `json:"header"`
	// Epoch is that of the certificate. In format 1 it is the number of handovers.
	Epoch     *uint64          `json:"certificate_epoch,omitempty"`
	Cert      vote.Certificate `json:"certificate"`
	Handovers [][]byte         `json:"epoch_certificates,omitempty"`
}

// Load returns the receipt that the file claims to be.
func (f *File) Load() (loaded *ledger.Receipt, err error) {
	loaded = &ledger.Receipt{
		Request: f.Request, Account: f.Account, Index: int(f.Index), Txn: f.TxnBytes, Result: ledger.Result{Code: f.Failure, Data: f.Result},
		TxnPath: f.TxnPath, RequestPath: f.RequestPath, Header: f.Header,
		Epoch: uint64(len(f.Handovers)), Cert: f.Cert, Handovers: f.Handovers, FewSeals: f.Format == 1,
	}
	if f.Epoch != nil {
		loaded.Epoch = *f.Epoch
	}
	if f.Txn != nil {
		loaded.Txn, err = kv.Encode(*f.Txn)
	}
	return loaded, err
}
