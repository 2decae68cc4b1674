package request

import (
	"fmt"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

// Limits on one batch. The largest request always fits.
const (
	MaxBatchSize     = MaxSize + 64
	MaxBatchRequests = 4096
	MaxBatchTxns     = 1 << 16
)

// Batch is the unit that consensus orders. It is immutable, and its requests
// alias Raw.
type Batch struct {
	Digest sig.Hash
	// Time is the proposer's clock, in Unix milliseconds.
	Time     int64
	Requests []*Request
	Raw      []byte
}

func batchDigest(raw []byte) sig.Hash { return sig.Sum("quorate/1/batch", raw) }

// NewBatch packs requests, which the caller keeps within the batch limits.
func NewBatch(unixMilli int64, requests []*Request) *Batch {
	size := 16
	for _, r := range requests {
		size += len(r.Raw) + 4
	}
	w := codec.NewWriter(size)
	w.Fixed64(uint64(unixMilli))
	codec.WriteList(w, requests, func(r *Request, w *codec.Writer) { w.Bytes(r.Raw) })
	return &Batch{Digest: batchDigest(w.Data()), Time: unixMilli, Requests: requests, Raw: w.Data()}
}

// ParseBatch decodes a batch. It does not check signatures.
func ParseBatch(raw []byte) (*Batch, error) {
	if len(raw) > MaxBatchSize {
		return nil, fmt.Errorf("%w: batch over its size limit", codec.ErrMalformed)
	}
	r := codec.NewReader(raw)
	b := &Batch{Time: int64(r.Fixed64()), Raw: raw}
	txns := 0
	b.Requests = codec.ReadList(r, MaxBatchRequests, func(r *codec.Reader) *Request {
		req, err := Parse(r.Bytes())
		if err != nil {
			r.Fail("bad request in batch")
			return nil
		}
		txns += len(req.Txns)
		if txns > MaxBatchTxns {
			r.Fail("too many transactions in batch")
		}
		return req
	})
	if err := r.Finish(); err != nil {
		return nil, err
	}
	b.Digest = batchDigest(raw)
	return b, nil
}

// Encode writes the batch.
func (b *Batch) Encode(w *codec.Writer) { w.Bytes(b.Raw) }

// ReadBatch reads a batch. It returns nil only when r has failed.
func ReadBatch(r *codec.Reader) *Batch {
	b, err := ParseBatch(r.Bytes())
	if err != nil {
		r.Fail("bad batch")
	}
	return b
}
