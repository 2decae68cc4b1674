package client

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"os"
	"regexp"
	"slices"
	"strconv"
	"testing"

	bls "github.com/cloudflare/circl/ecc/bls12381"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// The verifier in this file follows docs/receipts.md step by step. It uses none of the
// project's encodings, so it fails when the code departs from the page.

func TestReceiptsFollowTheirSpecification(t *testing.T) {
	check := func(n *testNetwork, _ int) {
		txn, err := kv.Encode(Txn{
			If:   []Condition{HasValue("a", []byte("v")), HasVersion("a", 3), Exists("a", true), Exists("a", false), Greater("n", -1), Less("n", 1)},
			Then: []Op{Delete("a")}, Else: []Op{Get("a"), Put("b", []byte{0xff}), Add("n", -2)},
		})
		fixture.Must(t, err)
		for _, kind := range []vote.Kind{vote.CheckCommit, vote.Seal, vote.Response} {
			if kind == vote.Response && len(n.Epoch().Committee.Clusters) > 1 {
				continue
			}
			req := n.request(nil, txn, nil)
			verifyAsSpecified(t, n.marshal(n.prove(n.commit(n.request(nil), req), req, kind, 1)), n.genesisJSON())
		}
	}
	eventfulNetwork(t, check)
	regions := newTestNetwork(t, fixture.Genesis(membership.Regional, 4, 1))
	regions.changeAccount(1)
	check(regions, 0)
}

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(string(text))
	return err
}

func tagged(tag string, parts ...[]byte) []byte {
	sum := sha256.Sum256(slices.Concat([]byte(tag), []byte{0}, slices.Concat(parts...)))
	return sum[:]
}

func leb(n uint64) []byte { return binary.AppendUvarint(nil, n) }
func u64(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

func sized[T string | []byte](data T) []byte { return append(leb(uint64(len(data))), data...) }

func listed[T specMember | specAccount | specClause | string](items []T, encode func(T) []byte) []byte {
	data := leb(uint64(len(items)))
	for _, item := range items {
		data = append(data, encode(item)...)
	}
	return data
}

type specMember struct {
	Name, Region, Role string
	PeerID             peer.ID  `json:"peer_id"`
	ValidatorKey       hexBytes `json:"validator_key"`
	AccountKey         hexBytes `json:"account_key"`
	BLS                struct{ Key, Proof, Binding hexBytes }
}

func (m specMember) encode() []byte {
	return slices.Concat(sized(m.Name), sized(m.Region), sized(string(m.PeerID)), m.ValidatorKey, m.BLS.Key, m.BLS.Proof, m.BLS.Binding,
		m.AccountKey, sized(m.Role), leb(0), leb(0))
}

type specAccount struct {
	Name        string
	Key         hexBytes
	Read, Write []string
	Rate        uint64
}

func (a specAccount) encode() []byte {
	return slices.Concat(sized(a.Name), a.Key, listed(a.Read, sized), listed(a.Write, sized), leb(a.Rate))
}

type specGenesis struct {
	Name, Application, Protocol string
	Instances                   uint64
	Rules                       int
	NeedsRelease                string `json:"needs_release"`
	Members                     []specMember
	Accounts                    []specAccount
}

func (g specGenesis) id(t *testing.T) []byte {
	if g.Rules > 0 {
		page, err := os.ReadFile("../docs/receipts.md")
		fixture.Must(t, err)
		rules := specAccount{Name: "quorate.rules", Read: []string{strconv.Itoa(g.Rules), g.NeedsRelease}}
		fixture.Must(t, rules.Key.UnmarshalText(regexp.MustCompile(`[0-9a-f]{64}`).Find(page)))
		g.Accounts = append(g.Accounts, rules)
	}
	const noAggregateShares = 0
	return tagged("quorate/1/genesis", sized(g.Name), sized(g.Application), sized(g.Protocol), leb(g.Instances), []byte{noAggregateShares},
		listed(g.Members, specMember.encode), listed(g.Accounts, specAccount.encode))
}

// specClause is a condition or an operation.
type specClause struct {
	Op, Key              string
	Value                *string
	Base64               []byte `json:"value_base64"`
	Version              *uint64
	Exists               *bool
	Delta, Greater, Less *int64
}

func (c specClause) encode() []byte {
	clause := func(code int, rest ...byte) []byte { return slices.Concat([]byte{byte(code)}, sized(c.Key), rest) }
	value := c.Base64
	if c.Value != nil {
		value = []byte(*c.Value)
	}
	switch {
	case c.Op == "get":
		return clause(1)
	case c.Op == "put":
		return clause(2, sized(value)...)
	case c.Op == "delete":
		return clause(3)
	case c.Op == "add":
		return clause(4, u64(uint64(*c.Delta))...)
	case c.Version != nil:
		return clause(2, leb(*c.Version)...)
	case c.Exists != nil && *c.Exists:
		return clause(3)
	case c.Exists != nil:
		return clause(4)
	case c.Greater != nil:
		return clause(5, u64(uint64(*c.Greater))...)
	case c.Less != nil:
		return clause(6, u64(uint64(*c.Less))...)
	}
	return clause(1, sized(value)...)
}

type specStep struct {
	Left bool
	Hash hexBytes
}

func follow(hash []byte, path []specStep) []byte {
	for _, step := range path {
		if step.Left {
			hash = tagged("quorate/1/node", step.Hash, hash)
		} else {
			hash = tagged("quorate/1/node", hash, step.Hash)
		}
	}
	return hash
}

type specSignature struct {
	Signer    int
	Signature hexBytes
}

type specCertificate struct {
	Kind                  string
	Instance, View, Round uint64
	Digest                hexBytes
	Signatures            []specSignature
	// These are set for a handover.
	kind              byte
	bitmap, aggregate []byte
}

type specReceipt struct {
	Network, Account, Request hexBytes
	Index                     uint64
	Transaction               struct{ If, Then, Else []specClause }
	Failure                   string
	Result                    []byte     `json:"result_base64"`
	TransactionPath           []specStep `json:"transaction_path"`
	RequestPath               []specStep `json:"request_path"`
	Header                    struct {
		Epoch, Height, Round, Instance, Version uint64
		Time                                    uint64 `json:"time_ms"`
		Parent, Batch, Results, Writes          hexBytes
	}
	Epoch       uint64 `json:"certificate_epoch"`
	Certificate specCertificate
	Handovers   [][]byte `json:"epoch_certificates"`
}

// specVerifier holds the validators that it has reached.
type specVerifier struct {
	t          *testing.T
	network    []byte
	validators []specMember
	clusters   []uint64
}

func (v *specVerifier) require(holds bool, what string) {
	v.t.Helper()
	if !holds {
		v.t.Fatal("not as specified:", what)
	}
}

func (v *specVerifier) take(protocol string, members []specMember) {
	v.validators, v.clusters = nil, nil
	var regions []string
	for _, m := range members {
		if m.Role != "" {
			continue
		}
		if protocol == "geobft" && !slices.Contains(regions, m.Region) {
			regions = append(regions, m.Region)
		}
		v.validators, v.clusters = append(v.validators, m), append(v.clusters, uint64(max(0, slices.Index(regions, m.Region))))
	}
}

func (v *specVerifier) digest() []byte {
	var seats []byte
	for seat, m := range v.validators {
		seats = slices.Concat(seats, m.ValidatorKey, m.BLS.Key, leb(v.clusters[seat]))
	}
	return tagged("quorate/2/validators", seats)
}

func (v *specVerifier) requirePairing(key *bls.G2, tag string, message, signature []byte) {
	var hashed, signed bls.G1
	hashed.Hash(message, []byte(tag))
	fixture.Must(v.t, signed.SetBytes(signature))
	v.require(bls.Pair(&hashed, key).IsEqual(bls.Pair(&signed, bls.G2Generator())), tag)
}

// requireQuorum takes the number of validators of whom a quorum is needed.
func (v *specVerifier) requireQuorum(c specCertificate, epoch uint64, of int) {
	message := tagged("quorate/1/vote", v.network, u64(epoch), u64(c.Instance), []byte{c.kind}, u64(c.View), u64(c.Round), c.Digest)
	for _, s := range c.Signatures {
		v.require(ed25519.Verify([]byte(v.validators[s.Signer].ValidatorKey), message, s.Signature), "a signature")
	}
	signers := len(c.Signatures)
	if c.aggregate != nil {
		var sum, key bls.G2
		sum.SetIdentity()
		for seat, m := range v.validators {
			if c.bitmap[seat/8]>>(seat%8)&1 == 1 {
				fixture.Must(v.t, key.SetBytes(m.BLS.Key))
				v.requirePairing(&key, "BLS_POP_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_", m.BLS.Key, m.BLS.Proof)
				sum.Add(&sum, &key)
				signers++
			}
		}
		v.requirePairing(&sum, "BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_NUL_", message, c.aggregate)
	}
	v.require(signers >= of-(of-1)/3, "a quorum")
	v.require(c.kind != 14 || signers == len(v.validators), "the responses of all")
}

type specReader struct{ *bytes.Buffer }

func (r specReader) uint() uint64 {
	n, _ := binary.ReadUvarint(r) // a later check fails if the input is short
	return n
}

func (r specReader) bytes() []byte { return r.Next(int(r.uint())) }

func (r specReader) certificate() specCertificate {
	c := specCertificate{kind: r.Next(1)[0], Instance: r.uint(), View: r.uint(), Round: r.uint(), Digest: r.Next(32)}
	if r.Next(1)[0] == 1 {
		c.bitmap, c.aggregate = r.bytes(), r.Next(48)
		return c
	}
	for range r.uint() {
		c.Signatures = append(c.Signatures, specSignature{int(r.uint()), r.Next(64)})
	}
	return c
}

func (r specReader) outline() (protocol string, members []specMember) {
	protocol = string(r.bytes())
	_, _ = r.uint(), r.Next(1)
	for range r.uint() {
		m := specMember{Name: string(r.bytes()), Region: string(r.bytes()), PeerID: peer.ID(r.bytes()), ValidatorKey: r.Next(32)}
		m.BLS.Key, m.BLS.Proof, m.BLS.Binding, m.AccountKey, m.Role = r.Next(96), r.Next(48), r.Next(64), r.Next(32), string(r.bytes())
		_, _ = r.uint(), r.uint()
		members = append(members, m)
	}
	return protocol, members
}

// handover is step 4. It returns the epoch that ends.
func (v *specVerifier) handover(data []byte) (epoch uint64) {
	r := specReader{bytes.NewBuffer(data)}
	epoch = r.uint()
	_, _, _, _, _, _ = r.uint(), r.uint(), r.uint(), r.Next(8), r.uint(), r.Next(4*32)
	nextRoster := r.Next(32)
	header := data[:len(data)-r.Len()]
	v.require(r.Next(1)[0] == 0, "the byte after the header")
	cert := r.certificate()
	v.require(bytes.Equal(nextRoster, tagged("quorate/1/roster", r.Bytes())), "the next roster")
	v.require(bytes.Equal(cert.Digest, tagged("quorate/1/header", header)), "a handover's digest")
	v.requireQuorum(cert, epoch, len(v.validators))
	v.take(r.outline())
	return epoch
}

func verifyAsSpecified(t *testing.T, receiptJSON, genesisJSON []byte) {
	var g specGenesis
	var r specReceipt
	fixture.Must(t, json.Unmarshal(genesisJSON, &g))
	fixture.Must(t, json.Unmarshal(receiptJSON, &r))
	v := &specVerifier{t: t, network: g.id(t)}
	v.require(bytes.Equal(v.network, r.Network), "the network id")

	txn := []byte{1}
	for _, clauses := range [][]specClause{r.Transaction.If, r.Transaction.Then, r.Transaction.Else} {
		txn = append(txn, listed(clauses, specClause.encode)...)
	}
	root := follow(tagged("quorate/1/transaction", leb(r.Index), sized(txn), sized(r.Failure), sized(r.Result)), r.TransactionPath)
	v.require(bytes.Equal(follow(tagged("quorate/1/executed", r.Request, r.Account, root), r.RequestPath), r.Header.Results), "the paths")

	v.take(g.Protocol, g.Members)
	var reached uint64
	for _, handover := range r.Handovers {
		ended := v.handover(handover)
		v.require(ended >= reached, "the order of the handovers")
		reached = ended + 1
	}
	h, cert := r.Header, r.Certificate
	v.require(r.Epoch >= reached && r.Epoch >= h.Epoch, "the certificate's epoch")
	if r.Epoch > reached && cert.Kind != "seal" {
		last := r.RequestPath[len(r.RequestPath)-1]
		v.require(last.Left && bytes.Equal(last.Hash, v.digest()), "the validators' digest")
	}

	noNextRoster := make([]byte, 32)
	header := tagged("quorate/1/header", leb(h.Epoch), leb(h.Height), leb(h.Round), leb(h.Instance), u64(h.Time), leb(h.Version),
		h.Parent, h.Batch, h.Results, h.Writes, noNextRoster)
	v.require(bytes.Equal(cert.Digest, header), "the certificate's digest")
	cert.kind = map[string]byte{"seal": 1, "check-commit": 3, "response": 14}[cert.Kind]
	cluster := slices.DeleteFunc(slices.Clone(v.clusters), func(number uint64) bool { return number != cert.Instance })
	v.requireQuorum(cert, r.Epoch, len(cluster))
}
