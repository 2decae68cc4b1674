package membership

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
)

// The protocols that others than their engines must tell apart.
const (
	// Linear uses aggregated certificates.
	Linear = "poe-linear"
	// Regional makes each region a cluster.
	Regional = "geobft"
	// ByClient and ByDigest let every validator propose, and say how they divide
	// the requests.
	ByClient = "rcc"
	ByDigest = "pvp"
)

// Protocols are the names that a roster may have. Execution depends on this
// list, so it cannot be left to what a program happens to link.
var Protocols = []string{"poe", Linear, "pbft", Regional, ByClient, ByDigest}

// Ordering is a protocol with its settings, which outlast a switch of protocol.
type Ordering struct {
	Protocol string `json:"protocol"`
	// Instances is the most that a concurrent protocol runs. Zero means one for
	// each validator.
	Instances int `json:"instances,omitempty"`
	// AggregateShares makes the certificates that cross regions BLS aggregates.
	AggregateShares bool `json:"aggregate_shares,omitempty"`
}

// Encode writes the ordering.
func (o Ordering) Encode(w *codec.Writer) {
	w.Text(o.Protocol)
	w.Int(o.Instances)
	w.Bool(o.AggregateShares)
}

func readOrdering(r *codec.Reader) Ordering {
	return Ordering{r.Text(MaxName), r.Int(maxMembers), r.Bool()}
}

// Validate checks the name and the settings.
func (o Ordering) Validate() error {
	if !slices.Contains(Protocols, o.Protocol) {
		return fmt.Errorf("unknown protocol %.64q; the protocols are %s", o.Protocol, strings.Join(Protocols, ", "))
	}
	if o.Instances < 0 || o.Instances > maxMembers {
		return fmt.Errorf("instances must be from 1 to %d, or 0 for one for each validator", maxMembers)
	}
	return nil
}

// Concurrent reports whether many validators propose at once, in one cluster.
func (o Ordering) Concurrent() bool { return o.Protocol == ByClient || o.Protocol == ByDigest }

// Home is the seat that a concurrent protocol first asks to propose a request.
// It is a hint, never a rule: any validator may propose any request.
func (e *Epoch) Home(req *request.Request) int {
	spread := req.ID
	if e.Protocol == ByClient {
		if seat := slices.IndexFunc(e.Validators, func(m Member) bool { return m.AccountKey == req.Account }); seat >= 0 {
			return seat
		}
		session := req.Nonce.Session()
		spread = sig.Sum("quorate/1/home", session[:])
	}
	return int(binary.LittleEndian.Uint64(spread[:]) % uint64(len(e.Validators)))
}
