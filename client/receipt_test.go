package client

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// packedReceipt proves the second of three transactions, in the second of two
// requests.
func packedReceipt(t testing.TB) (receipt, genesis []byte) {
	n := newTestNetwork(t, fixture.Genesis("poe", 4))
	secret := n.put("neighbour")
	req := n.request(secret, n.put("own"), secret)
	b := n.commit(n.request(secret), req)
	return n.marshal(n.prove(b, req, vote.CheckCommit, 1)), n.genesisJSON()
}

func TestReceiptShowsNothingOfPackedNeighbours(t *testing.T) {
	receipt, genesis := packedReceipt(t)
	if _, err := Verify(receipt, genesis); err != nil || !bytes.Contains(receipt, []byte("own")) || bytes.Contains(receipt, []byte("neighbour")) {
		t.Errorf("error %v for %s", err, receipt)
	}
}

func FuzzVerify(f *testing.F) {
	receipt, genesis := packedReceipt(f)
	f.Add(receipt)
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := Verify(data, genesis); err == nil && !textfile.SameJSON(data, receipt) {
			t.Errorf("a different receipt verifies: %s", data)
		}
	})
}

func TestReceiptSizeDependsOnlyOnChangesOfValidators(t *testing.T) {
	n := newTestNetwork(t, fixture.Genesis("poe", 4))
	sizes := func() (sizes []int) {
		for _, kind := range []vote.Kind{vote.CheckCommit, vote.Seal} {
			sizes = append(sizes, len(n.verified(n.receipt(kind))))
		}
		return sizes
	}
	before := sizes()
	for i := range 1000 {
		n.changeAccount(i + 1)
	}
	observer := fixture.Member("observer")
	observer.Role = membership.Observer
	n.pass(membership.Change{Kind: membership.AddMember, Member: observer})
	n.pass(membership.Change{Kind: membership.SetProtocol, Value: "pbft"})
	for i, size := range sizes() {
		t.Logf("%d bytes at first, and %d after 1,000 account changes", before[i], size)
		const longerNumbers = 24
		if size > before[i]+longerNumbers || size >= 4096 {
			t.Errorf("a receipt has grown from %d to %d bytes", before[i], size)
		}
	}
}

// eventfulNetwork starts on rules 1, and calls visit after each kind of change.
func eventfulNetwork(t *testing.T, visit func(n *testNetwork, validatorChanges int)) {
	g := fixture.Genesis("poe", 4)
	g.StartOn(membership.FirstRules())
	n, changes := newTestNetwork(t, g), 0
	for _, change := range []func(){
		func() {},
		func() { n.changeAccount(1); n.changeAccount(2) },
		func() { n.addValidator("E"); changes++ },
		func() { n.changeAccount(3) },
		func() { n.pass(membership.UpgradeTo(membership.NewestRules())) },
		func() { n.pass(membership.Change{Kind: membership.SetProtocol, Value: "poe-linear"}) },
		func() { n.pass(membership.Change{Kind: membership.RemoveMember, Name: "A"}); changes++ },
		func() { n.changeAccount(4) },
	} {
		change()
		visit(n, changes)
	}
}

func TestReceiptsVerifyAcrossChangesOfValidatorsAndRules(t *testing.T) {
	eventfulNetwork(t, func(n *testNetwork, validatorChanges int) {
		for _, kind := range []vote.Kind{vote.CheckCommit, vote.Seal} {
			r := n.receipt(kind)
			n.verified(r)
			most := validatorChanges
			if n.Epoch().Rules() == membership.FirstRules() {
				most++
			}
			if got := len(r.whole().Handovers); got > most {
				t.Errorf("%s votes of epoch %d come with %d certificates", kind, n.Epoch().Number, got)
			}
		}
	})
}

// The case of a network founded with 4 and grown to 7, of which A and B lie.
func TestForgedReceiptsAreRefused(t *testing.T) {
	for _, rules := range []membership.Rules{membership.FirstRules(), membership.NewestRules()} {
		g := fixture.Genesis("poe", 4)
		g.StartOn(rules)
		n := newTestNetwork(t, g)
		founders := n.Epoch()
		for _, name := range []string{"E", "F", "G"} {
			n.addValidator(name)
		}
		n.changeAccount(1)
		// forge has some founders sign a genuine receipt again, as if in an epoch.
		forge := func(kind vote.Kind, epoch uint64, signers int, edit func(*ledger.Receipt)) *ledger.Receipt {
			r := n.receipt(kind).whole()
			r.Epoch, r.Handovers = epoch, nil
			edit(r)
			r.Cert = fixture.Certify(founders.Numbered(epoch, founders.Roster), vote.Statement{Kind: kind, Digest: r.Header.Hash()})
			r.Cert.Shares = r.Cert.Shares[:signers]
			return r
		}
		keep := func(*ledger.Receipt) {}
		backdate := func(r *ledger.Receipt) { r.Header.Epoch = 0 }
		fewSeals := func(r *ledger.Receipt) { r.FewSeals = true }
		today := n.Epoch().Number
		forged := map[string]*ledger.Receipt{
			"two seals of epoch 0":                   forge(vote.Seal, 0, 2, backdate),
			"two seals in today's name":              forge(vote.Seal, today, 2, keep),
			"two seals of format 1 on a later block": forge(vote.Seal, 0, 2, fewSeals),
			"a quorum of epoch 0 on a later block":   forge(vote.Seal, 0, 3, keep),
			"three of today's seven check-commits":   forge(vote.CheckCommit, today, 3, keep),
			"votes that say nothing of execution":    forge(vote.Seal, 0, 3, backdate),
			"two check-commits of format 1":          forge(vote.CheckCommit, 0, 2, func(r *ledger.Receipt) { backdate(r); fewSeals(r) }),
		}
		prepares := forged["votes that say nothing of execution"]
		prepares.Cert = fixture.Certify(founders, vote.Statement{Kind: vote.Prepare, Digest: prepares.Header.Hash()})
		if rules != membership.FirstRules() {
			forged["two seals of format 1"] = forge(vote.Seal, 0, 2, func(r *ledger.Receipt) { backdate(r); fewSeals(r) })
		}
		for what, r := range forged {
			if _, err := Verify(n.marshal(&Receipt{network: n.network, loaded: r}), n.genesisJSON()); err == nil {
				t.Errorf("under rules %d, a receipt verifies with %s", rules.Version, what)
			}
		}
	}
}

func TestAReceiptOfTheFastPathNeedsAllValidators(t *testing.T) {
	n := newTestNetwork(t, fixture.Genesis("zyzzyva", 4))
	fast := n.receipt(vote.Response)
	n.verified(fast)
	short := fast.whole()
	short.Cert.Shares = short.Cert.Shares[:3]
	if _, err := Verify(n.marshal(&Receipt{network: n.network, loaded: short}), n.genesisJSON()); err == nil {
		t.Error("three responses of four prove a result")
	}
}

func TestEpochCertificatesOfAReceiptMustLeadToItsSigners(t *testing.T) {
	n := newTestNetwork(t, fixture.Genesis("poe", 4))
	n.changeAccount(1)
	early := n.receipt(vote.Seal).whole()
	n.changeAccount(2)
	handover := n.lineage.Handover
	damaged := bytes.Clone(handover(0))
	damaged[40]++
	for what, handovers := range map[string][][]byte{
		"out of order":      {handover(1), handover(0)},
		"past the signers":  {handover(1)},
		"with a bad vote":   {damaged},
		"with a loose byte": {append(handover(0), 0)},
	} {
		early.Handovers = handovers
		if _, err := Verify(n.marshal(&Receipt{network: n.network, loaded: early}), n.genesisJSON()); err == nil {
			t.Errorf("a receipt verifies with certificates %s", what)
		}
	}
}

func TestEditedReceiptsAreRefused(t *testing.T) {
	receipt, genesis := packedReceipt(t)
	for old, replacement := range map[string]string{
		`"own"`: `"owl"`, `"index": 1`: `"index": 0`, `"account"`: `"Account"`, `"format": 2`: `"format": 3`, `"height": 1`: `"height": 2`,
	} {
		if _, err := Verify(bytes.Replace(receipt, []byte(old), []byte(replacement), 1), genesis); err == nil {
			t.Errorf("it verifies with %s in place of %s", replacement, old)
		}
	}
	other := newTestNetwork(t, fixture.Genesis("poe", 5))
	if _, err := Verify(receipt, other.genesisJSON()); !strings.Contains(fmt.Sprint(err), "but the genesis is that of network") {
		t.Errorf("with another genesis: %v", err)
	}
}

func TestOnlyAKeyValueReceiptShowsAKeyValueTransaction(t *testing.T) {
	g := fixture.Genesis("poe", 4)
	g.Application = "notary"
	n := newTestNetwork(t, g)
	if receipt := n.verified(n.receipt(vote.Seal)); !bytes.Contains(receipt, []byte("transaction_base64")) || bytes.Contains(receipt, []byte(`"put"`)) {
		t.Errorf("the receipt is %s", receipt)
	}
}
