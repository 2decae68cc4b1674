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

// Regional is the protocol that makes each region a cluster.
const Regional = "geobft"

// Routing says which validator proposes a request.
type Routing int

const (
	// ToPrimary leaves all requests to the primary of a cluster.
	ToPrimary Routing = iota
	// ByClient divides the clients among the primaries of concurrent instances.
	ByClient
	// ByDigest divides the requests among leaders who take turns.
	ByDigest
)

// protocolTraits is what others than its engine must know of a protocol.
type protocolTraits struct {
	name string
	// firstRules is the version of the rules that brought it.
	firstRules int
	routing    Routing
	// aggregates says that its certificates may be BLS aggregates.
	aggregates bool
	// instances is their number, if the protocol fixes it.
	instances int
}

// knownProtocols are those that a roster may name. Execution depends on this list, so it cannot
// be left to what a program happens to link.
var knownProtocols = []protocolTraits{
	{name: "poe", firstRules: 1},
	{name: "poe-linear", firstRules: 1, aggregates: true},
	{name: "pbft", firstRules: 1},
	{name: Regional, firstRules: 1},
	{name: "rcc", firstRules: 1, routing: ByClient},
	{name: "pvp", firstRules: 1, routing: ByDigest},
	{name: "hotstuff", firstRules: 2, routing: ByDigest, instances: 1},
	{name: "zyzzyva", firstRules: 2},
	{name: "sbft", firstRules: 2, aggregates: true},
	{name: "rcc-zyzzyva", firstRules: 2, routing: ByClient},
	{name: "rcc-sbft", firstRules: 2, routing: ByClient, aggregates: true},
}

// Protocols returns the names that a roster may have.
func Protocols() (names []string) {
	for _, p := range knownProtocols {
		names = append(names, p.name)
	}
	return names
}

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
	if !slices.Contains(Protocols(), o.Protocol) {
		return fmt.Errorf("unknown protocol %.64q; the protocols are %s", o.Protocol, strings.Join(Protocols(), ", "))
	}
	if o.Instances < 0 || o.Instances > maxMembers {
		return fmt.Errorf("instances must be from 1 to %d, or 0 for one for each validator", maxMembers)
	}
	return nil
}

// traits returns the zero value for an unknown protocol.
func (o Ordering) traits() protocolTraits {
	for _, p := range knownProtocols {
		if p.name == o.Protocol {
			return p
		}
	}
	return protocolTraits{}
}

// RunsOn reports whether the rules have the protocol. An older release refuses a switch to one that
// it does not know, so under its rules every release must refuse that.
func (o Ordering) RunsOn(rules Rules) bool { return o.traits().firstRules <= rules.Version }

// Routing says who proposes under the protocol.
func (o Ordering) Routing() Routing { return o.traits().routing }

// Concurrent reports whether many validators of one cluster take requests to propose.
func (o Ordering) Concurrent() bool { return o.Routing() != ToPrimary }

// Home is the seat that a concurrent protocol first asks to propose a request.
// It is a hint, never a rule: any validator may propose any request.
func (e *Epoch) Home(req *request.Request) int {
	spread := req.ID
	if e.Routing() == ByClient {
		if seat := slices.IndexFunc(e.Validators, func(m Member) bool { return m.AccountKey == req.Account }); seat >= 0 {
			return seat
		}
		session := req.Nonce.Session()
		spread = sig.Sum("quorate/1/home", session[:])
	}
	return int(binary.LittleEndian.Uint64(spread[:]) % uint64(len(e.Validators)))
}
