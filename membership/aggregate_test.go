package membership_test

import (
	"encoding/json"
	"testing"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership/fixture"
)

var committed = vote.Statement{Kind: vote.CheckCommit, View: 1 << 20, Round: 1 << 40, Digest: sig.Sum("block")}

func partials(n int) (*vote.Committee, []vote.Share) {
	committee := fixture.Genesis("poe-linear", n).FirstEpoch(new(sig.Checker)).Committee
	shares := make([]vote.Share, committee.Quorum())
	for seat := range shares {
		shares[seat] = committee.SignPartial(fixture.Key("validator", fixture.Name(seat)), seat, committed).Claim().Share
	}
	return committee, shares
}

func TestAggregateOf64IsUnder200Bytes(t *testing.T) {
	committee, shares := partials(64)
	cert := committee.Aggregate(committed, shares...)
	data := codec.Encode(cert)
	read, err := codec.Decode(data, vote.ReadCertificate)
	fixture.Must(t, err)
	fixture.Must(t, committee.VerifyCertificate(read))
	t.Logf("%d bytes", len(data))
	if len(data) >= 200 || len(read.Signers()) != 43 {
		t.Errorf("%d signers take %d bytes", len(read.Signers()), len(data))
	}
	text, _ := json.Marshal(cert)
	read = vote.Certificate{}
	fixture.Must(t, json.Unmarshal(text, &read))
	fixture.Must(t, committee.VerifyCertificate(read))
}

func TestBitmapsMustBeExact(t *testing.T) {
	committee, shares := partials(7)
	good := committee.Aggregate(committed, shares...)
	few := committee.Aggregate(committed, shares[:4]...)
	with := func(c *vote.Certificate, bitmap ...byte) vote.Certificate {
		return vote.Certificate{Statement: committed, Aggregate: &vote.Aggregate{Bitmap: bitmap, Sig: c.Aggregate.Sig}}
	}
	fixture.Must(t, committee.VerifyCertificate(with(good, 0x1f)))
	for name, cert := range map[string]vote.Certificate{
		"a padding byte":              with(good, 0x1f, 0),
		"no bitmap":                   with(good),
		"too few":                     *few,
		"a padding bit for the fifth": with(few, 0x8f),
		"a fifth that did not sign":   with(few, 0x1f),
		"other signers":               with(good, 0x3e),
		"listed shares as well":       {Statement: committed, Shares: []vote.Share{{Signer: 0}}, Aggregate: with(few, 0x1e).Aggregate},
		"one signer listed instead":   {Statement: committed, Shares: []vote.Share{{Signer: 0}}, Aggregate: with(good, 0x1e).Aggregate},
		"shares beside a whole one":   {Statement: committed, Shares: shares, Aggregate: good.Aggregate},
		"partials as votes":           {Statement: committed, Shares: shares},
	} {
		if committee.VerifyCertificate(cert) == nil {
			t.Errorf("a certificate with %s verifies", name)
		}
	}
}

func TestAggregatesCountOnlyWhereTheyAreUsed(t *testing.T) {
	committee, shares := partials(4)
	cert := committee.Aggregate(committed, shares...)
	fixture.Must(t, committee.VerifyCertificate(*cert))
	committee.Aggregates = false
	if committee.VerifyCertificate(*cert) == nil {
		t.Error("it verifies")
	}
}
