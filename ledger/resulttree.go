package ledger

import (
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/merkle"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
)

// resultTree is what a header's Results is the root of.
type resultTree struct {
	requests merkle.Tree
	// validators is the digest of the epoch's, or zero if its rules leave that out. It
	// is the left child of the root, and so the last step of every path. A client of
	// an earlier release takes it for any other step.
	validators sig.Hash
}

func validatorsStep(digest sig.Hash) merkle.Step { return merkle.Step{Left: true, Hash: digest} }

// top leads from the root of the requests to that of the whole tree.
func (t resultTree) top() merkle.Path {
	if t.validators == (sig.Hash{}) {
		return nil
	}
	return merkle.Path{validatorsStep(t.validators)}
}

func (t resultTree) root() sig.Hash { return t.top().Root(t.requests.Root()) }

func (t resultTree) path(leaf int) merkle.Path { return append(t.requests.Path(leaf), t.top()...) }

// namesValidators reports whether a path to a header shows its epoch's validators.
func namesValidators(path merkle.Path, digest sig.Hash) bool {
	return len(path) > 0 && path[len(path)-1] == validatorsStep(digest)
}

// resultIndex is what proving a result takes of its block, without the batch.
type resultIndex struct {
	header     Header
	leaves     []sig.Hash
	validators sig.Hash
}

func (x resultIndex) Encode(w *codec.Writer) {
	x.header.Encode(w)
	codec.WriteList(w, x.leaves, sig.Hash.Encode)
	if x.validators != (sig.Hash{}) {
		x.validators.Encode(w)
	}
}

func readResultIndex(r *codec.Reader) resultIndex {
	x := resultIndex{header: ReadHeader(r), leaves: codec.ReadList(r, request.MaxBatchRequests, sig.ReadHash)}
	if r.More() {
		x.validators = sig.ReadHash(r)
	}
	return x
}
