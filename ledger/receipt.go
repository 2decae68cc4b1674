package ledger

import (
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/merkle"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// Receipt proves that an account's transaction gave a result, to anyone who has the
// genesis. docs/receipts.md specifies it.
type Receipt struct {
	Request sig.Hash
	Account sig.PublicKey
	// Index is the transaction's place in its request.
	Index       int
	Txn         []byte
	Result      Result
	TxnPath     merkle.Path
	RequestPath merkle.Path
	Header      Header
	// Epoch is that of the signers. Seals may be of a later one than the block.
	Epoch uint64
	Cert  vote.Certificate
	// Handovers lead from the genesis to the signers. They may leave out the epochs
	// that passed on their validators unchanged.
	Handovers [][]byte
	// FewSeals lets f+1 seals stand for a quorum, as release 0.1.0 gathered no more.
	FewSeals bool
}

// handoversFrom returns the fewest that Verify needs.
func (r *Receipt) handoversFrom(lineage *Lineage) (handovers [][]byte) {
	lastNeeded := !r.maySkipTo(lineage.At(r.Epoch))
	for number := lineage.At(r.Epoch).Era().FirstEpoch; number < r.Epoch; number++ {
		changesValidators := lineage.At(number).ValidatorsDigest != lineage.At(number+1).ValidatorsDigest
		if changesValidators || number+1 == r.Epoch && lastNeeded {
			handovers = append(handovers, lineage.Handover(number))
		}
	}
	return handovers
}

// maySkipTo reports whether the certificate counts although no handover says that these
// were the validators of its epoch.
//
// A quorum of them has an honest one. Its seal says that the block is committed,
// whoever else was a validator by then. Its check-commit or response says only that it executed
// the block, and the epoch may have had more validators, of which these are no quorum.
// So the block itself must name them.
func (r *Receipt) maySkipTo(signers *membership.Epoch) bool {
	return r.Cert.Kind == vote.Seal || namesValidators(r.RequestPath, signers.ValidatorsDigest)
}

// Verify checks the receipt against the founding epoch of its network, and returns that of its signers.
func (r *Receipt) Verify(first *membership.Epoch) (*membership.Epoch, error) {
	txnRoot := r.TxnPath.Root(txnLeaf(new(codec.Writer), r.Index, r.Txn, r.Result))
	if r.RequestPath.Root(requestLeaf(r.Request, r.Account, txnRoot)) != r.Header.Results {
		return nil, errors.New("the block does not hold this transaction with this result")
	}
	reached, err := followHandovers(first, r.Handovers)
	if err != nil {
		return nil, err
	}
	if r.Epoch < reached.Number || r.Epoch > reached.Number && !r.maySkipTo(reached) {
		return nil, fmt.Errorf("nothing shows who the validators of epoch %d were", r.Epoch)
	}
	signers := reached.Numbered(r.Epoch, reached.Roster)
	return signers, r.verifyCertificate(signers.Committee)
}

func (r *Receipt) verifyCertificate(committee *vote.Committee) error {
	if err := checkAnswerVote(r.Cert.Statement, committee.Epoch, r.Header); err != nil {
		return err
	}
	need := committee.Threshold(r.Cert.Statement)
	if r.FewSeals && r.Cert.Kind == vote.Seal {
		need = committee.Cluster(r.Cert.Instance).F() + 1
	}
	return committee.VerifySigners(&r.Cert, need)
}

// checkAnswerVote refuses what no honest validator of the epoch says to a client about
// the block.
func checkAnswerVote(st vote.Statement, epoch uint64, header Header) error {
	if st.Kind != vote.Seal && st.Kind != vote.CheckCommit && st.Kind != vote.Response {
		return fmt.Errorf("%s votes prove no result", st.Kind)
	}
	if st.Digest != header.Hash() {
		return errors.New("the signatures are for another block")
	}
	if header.Epoch > epoch {
		return fmt.Errorf("validators of epoch %d cannot vouch for a block of epoch %d", epoch, header.Epoch)
	}
	return nil
}

// followHandovers returns the epoch that the last one begins. Each must be signed by a
// quorum of the validators that the one before it named.
func followHandovers(first *membership.Epoch, handovers [][]byte) (*membership.Epoch, error) {
	reached := first
	for _, data := range handovers {
		h, err := decodeHandover(data)
		if err != nil {
			return nil, err
		}
		if h.Header.Epoch < reached.Number {
			return nil, errors.New("the epochs' certificates are out of order")
		}
		// An epoch that was left out may have switched to a protocol that aggregates.
		committee := *reached.Committee
		committee.Epoch, committee.Aggregates = h.Header.Epoch, true
		if err := h.verify(&committee); err != nil {
			return nil, err
		}
		reached = h.nextEpoch(first)
	}
	return reached, nil
}
