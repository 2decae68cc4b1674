package client

import (
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/api/receiptfile"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/membership"
)

// MarshalJSON implements json.Marshaler.
func (r *Receipt) MarshalJSON() ([]byte, error) {
	return receiptfile.Marshal(r.network.id, r.network.application, r.whole())
}

// verifyFile takes the text that the file was parsed from.
func verifyFile(f *receiptfile.File, text []byte, genesis *membership.Genesis) (*Receipt, error) {
	// No program that writes format 1 can read a later genesis. Accepting it there would
	// let a forger choose the format that needs fewer signatures.
	if f.Format == 1 && genesis.Format > 1 {
		return nil, errors.New("this network has no receipts of format 1")
	}
	loaded, err := f.Load()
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
	file, err := receiptfile.Parse(receiptJSON)
	if err != nil {
		return nil, err
	}
	successor := genesis.SuccessorOf(file.Network)
	if successor != nil {
		genesis = successor.Predecessor.Genesis
	}
	if file.Network != genesis.ID() {
		return nil, fmt.Errorf("the receipt is for network %s, but the genesis is that of network %s", file.Network.Short(), genesis.ID().Short())
	}
	r, err := verifyFile(file, receiptJSON, genesis)
	if err != nil {
		return nil, fmt.Errorf("the receipt is not valid: %w", err)
	}
	if successor != nil && successor.Predecessor.Excludes(r.Height(), r.header().Hash()) {
		return nil, fmt.Errorf("%w: the old network signed it for block %d, which its recovery did not keep; "+
			"with the old genesis it still proves what was promised", ErrNotInLedger, r.Height())
	}
	return r, nil
}
