package e2e

import (
	"os"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/membership/fixture"
)

func receiptsOfTheFirstRelease(t *testing.T) shell {
	s := newShell(t)
	fixture.Must(t, os.CopyFS(s.dir, os.DirFS("testdata/receipts")))
	return s
}

// Two of four founders have sealed a block of epoch 6.
func TestAReceiptSealedByAnEndedEpochIsRefused(t *testing.T) {
	receiptsOfTheFirstRelease(t).fails("epoch 0 cannot vouch for a block of epoch 6", "verify", "forged-receipt.json", "--genesis", "forged-genesis.json")
}

// The notary's transaction happens to read as a key-value put.
func TestVerifyShowsNoPutForAnotherApplication(t *testing.T) {
	s := receiptsOfTheFirstRelease(t)
	args := []string{"verify", "notary-receipt.json", "--genesis", "notary-genesis.json"}
	text, asJSON := s.run(args...), s.run(append(args, "--json")...)
	contains(t, text, "valid", "transaction of the application notary")
	contains(t, asJSON, `"transaction_base64"`)
	if strings.Contains(text+asJSON, `"put"`) {
		t.Errorf("it shows:\n%s%s", text, asJSON)
	}
}

// The founder's key, in other hands, makes a second history of epoch 0.
func TestTodaysValidatorsDenyAReceiptOfAnotherHistory(t *testing.T) {
	c := found(t, "poe", 1, loopback)
	founder := c.nodes[0]
	fixture.Must(t, os.CopyFS(c.path("unused"), os.DirFS(c.path(founder.name))))
	c.startAll()
	c.run("put", "paid", "1000000", "--receipt", "early.json", "--home", founder.name)
	for range 20 {
		c.run("put", "paid", "1000000", "--receipt", "late.json", "--home", founder.name)
	}
	founder.stop()
	fixture.Must(t, os.RemoveAll(c.path(founder.name)))
	fixture.Must(t, os.Rename(c.path("unused"), c.path(founder.name)))
	c.startAll()
	c.run("put", "paid", "1", "--receipt", "genuine.json", "--home", founder.name)

	for receipt, why := range map[string]string{"early.json": "their block 1 is", "late.json": "it is of block 21"} {
		contains(t, c.run("verify", receipt, "--genesis", "genesis.json"), "signed in epoch 0 by 1 of 1 validator: org0", "rests on those keys alone")
		c.fails("not in the ledger of today's validators: "+why, "verify", receipt, "--home", founder.name)
	}
	contains(t, c.run("verify", "genuine.json", "--home", founder.name, "--json"), `"confirmed": true`)
	founder.stop()
	contains(t, c.run("verify", "genuine.json", "--home", founder.name, "--json"), `"confirmed": false`)
	c.fails("have not confirmed", "verify", "genuine.json", "--home", founder.name, "--strict")
}

func TestARegionThatIsTooSmallIsNamed(t *testing.T) {
	const warning = "region west has fewer than 4 validators, too few to survive a liar"
	c := &cluster{shell: newShell(t)}
	c.nodes = []*process{c.initNode("a", loopback(t), "--region", "east"), c.initNode("b", loopback(t), "--region", "west")}
	warns := func(args ...string) {
		out, warnings, err := c.try(args...)
		fixture.Must(t, err)
		contains(t, out+warnings, warning)
	}
	warns("genesis", "--protocol", "geobft", "a/member.json", "b/member.json")
	c.startAll()
	c.initNode("c", loopback(t), "--region", "west")
	warns("member", "add", "c/member.json", "--home", "a")
	warns("member", "list", "--home", "a")
	warns("doctor", "--home", "a")
}
