package client

import (
	"errors"
	"time"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
)

// Receipt proves that a transaction gave a result, for good. Its JSON form can
// be checked by anyone who has the genesis, with Verify or quorate verify.
type Receipt struct {
	network *network
	// A receipt from a call has proven and index, and makes its Merkle path only
	// when asked. One from a file has loaded and signers.
	proven  *ledger.Proven
	index   int
	loaded  *ledger.Receipt
	signers *membership.Epoch
}

// network is what follows from a genesis.
type network struct {
	id          sig.Hash
	application string
	lineage     *ledger.Lineage
}

func newNetwork(genesis *membership.Genesis) (*network, error) {
	lineage, err := ledger.LineageOf(genesis)
	return &network{genesis.ID(), genesis.Application, lineage}, err
}

func (r *Receipt) whole() *ledger.Receipt {
	if r.loaded != nil {
		return r.loaded
	}
	return r.proven.Receipt(r.index, r.network.lineage)
}

func (r *Receipt) signingEpoch() *membership.Epoch {
	if r.loaded != nil {
		return r.signers
	}
	return r.network.lineage.At(r.whole().Epoch)
}

// Signers says on whose word a receipt rests.
type Signers struct {
	// Epoch is the one in which they signed.
	Epoch uint64   `json:"epoch"`
	Names []string `json:"names"`
	// Of is the number of validators in that epoch, or under GeoBFT in their region.
	Of int `json:"of"`
}

// Signers returns the validators whose signatures the receipt has.
func (r *Receipt) Signers() Signers {
	epoch, cert := r.signingEpoch(), r.whole().Cert
	signers := Signers{Epoch: epoch.Number, Of: len(epoch.Committee.Cluster(cert.Instance))}
	for _, seat := range cert.Signers() {
		signers.Names = append(signers.Names, epoch.Validators[seat].Name)
	}
	return signers
}

func (r *Receipt) header() *ledger.Header {
	if r.loaded != nil {
		return &r.loaded.Header
	}
	return &r.proven.Header
}

// Height is the height of the block that holds the transaction.
func (r *Receipt) Height() uint64 { return r.header().Height }

// Time is that block's time.
func (r *Receipt) Time() time.Time { return time.UnixMilli(r.header().Time).UTC() }

// Block is that block's hash.
func (r *Receipt) Block() string { return r.header().Hash().String() }

// Request is the id of the request that carried the transaction.
func (r *Receipt) Request() string {
	if r.loaded != nil {
		return r.loaded.Request.String()
	}
	return r.proven.Signed().ID.String()
}

// Index is the transaction's place in that request.
func (r *Receipt) Index() int {
	if r.loaded != nil {
		return r.loaded.Index
	}
	return r.index
}

// Account is the public key of the account that signed the request, as quorate account list shows it.
func (r *Receipt) Account() string { return r.whole().Account.String() }

// Transaction is the transaction as the application saw it.
func (r *Receipt) Transaction() []byte {
	if r.loaded != nil {
		return r.loaded.Txn
	}
	return r.proven.Signed().Txns[r.index]
}

// ErrNotKeyValue means that a receipt's transaction is no Txn. It may be another application's, a
// governance action, or one that came through etcd's API.
var ErrNotKeyValue = errors.New("the receipt is not for a key-value transaction")

// Decode returns the transaction and what it did. If the transaction failed, the error is a *Failure, and the
// transaction is returned with it.
func (r *Receipt) Decode() (Txn, Outcome, error) {
	txn, err := kv.Decode(r.Transaction())
	if err != nil || r.network.application != kv.Name {
		return Txn{}, Outcome{}, ErrNotKeyValue
	}
	outcome, err := kv.DecodeOutcome(txn, r.Result())
	return txn, outcome, err
}

// Result is the result as the application gave it.
func (r *Receipt) Result() ledger.Result {
	if r.loaded != nil {
		return r.loaded.Result
	}
	return r.proven.Result(r.index)
}
