package client

import (
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/internal/merkle"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
)

// Format 1 has every epoch's certificate, may rest on f+1 seals, and shows whatever
// looks like a key-value transaction as one. It is still read.
const receiptFormat = 2

// receiptFile is the JSON form of a receipt, which docs/receipts.md specifies.
type receiptFile struct {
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

// MarshalJSON implements json.Marshaler.
func (r *Receipt) MarshalJSON() ([]byte, error) {
	w := r.whole()
	file := receiptFile{
		Format: receiptFormat, Network: r.network.id, Account: w.Account, Request: w.Request, Index: uint16(w.Index),
		TxnBytes: w.Txn, Failure: w.Result.Code, Result: w.Result.Data, TxnPath: w.TxnPath, RequestPath: w.RequestPath,
		Header: w.Header, Epoch: &w.Epoch, Cert: w.Cert, Handovers: w.Handovers,
	}
	if w.FewSeals {
		file.Format, file.Epoch = 1, nil
	}
	if r.network.application == kv.Name || file.Format == 1 {
		txn, err := kv.Decode(w.Txn)
		if err == nil && len(txn.If)+len(txn.Then)+len(txn.Else) > 0 {
			file.Txn, file.TxnBytes = &txn, nil
		}
	}
	return textfile.FormatJSON(file)
}

// Verify checks a receipt's JSON against a network's genesis.json, offline. That
// proves what [Receipt.Signers] have signed. [Client.Confirm] also asks today's validators.
//
// A successor genesis also serves for the receipts from before its recovery. The error wraps
// ErrNotInLedger for one whose block that recovery did not keep.
func Verify(receiptJSON, genesisJSON []byte) (*Receipt, error) {
	genesis, err := membership.ParseGenesis(genesisJSON)
	if err != nil {
		return nil, err
	}
	var file receiptFile
	if err := textfile.ParseVersioned(receiptJSON, "receipt", receiptFormat, &file); err != nil {
		return nil, err
	}
	successor := genesis.SuccessorOf(file.Network)
	if successor != nil {
		genesis = successor.Predecessor.Genesis
	}
	if file.Network != genesis.ID() {
		return nil, fmt.Errorf("the receipt is for network %s, but the genesis is that of network %s", file.Network.Short(), genesis.ID().Short())
	}
	r, err := file.verify(receiptJSON, genesis)
	if err != nil {
		return nil, fmt.Errorf("the receipt is not valid: %w", err)
	}
	if successor != nil && successor.Predecessor.Excludes(r.Height(), r.header().Hash()) {
		return nil, fmt.Errorf("%w: the old network signed it for block %d, which its recovery did not keep; "+
			"with the old genesis it still proves what was promised", ErrNotInLedger, r.Height())
	}
	return r, nil
}

// verify takes the text that the file was parsed from.
func (f *receiptFile) verify(text []byte, genesis *membership.Genesis) (*Receipt, error) {
	// No program that writes format 1 can read a later genesis. Accepting it there would
	// let a forger choose the format that needs fewer signatures.
	if f.Format == 1 && genesis.Format > 1 {
		return nil, errors.New("this network has no receipts of format 1")
	}
	loaded, err := f.load()
	if err != nil {
		return nil, err
	}
	r := &Receipt{network: &network{id: genesis.ID(), application: genesis.Application}, loaded: loaded}
	// Decoding forgives letter case and spare base64 bits. A receipt must not, or
	// a changed file could still verify.
	canonical, err := r.MarshalJSON()
	if err != nil {
		return nil, err
	}
	if !textfile.SameJSON(text, canonical) {
		return nil, errors.New("it has been edited")
	}
	r.signers, err = loaded.Verify(genesis.FoundingEpoch(new(sig.Checker)))
	return r, err
}

func (f *receiptFile) load() (loaded *ledger.Receipt, err error) {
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
