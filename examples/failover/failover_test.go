// Package failover shows a testnet inside a test of your own.
package failover

import (
	"context"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/testnet"
)

// startTestnet builds the program, so that the test needs nothing installed. With
// quorate on the PATH, leave that out.
func startTestnet(t *testing.T) *testnet.Network {
	program := filepath.Join(t.TempDir(), "quorate")
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-o", program, "github.com/quorate-net/quorate/cmd/quorate").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	network, err := testnet.Up(t.Context(), testnet.Options{Dir: t.TempDir(), Program: program})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := network.Down(context.Background()); err != nil {
			t.Error(err)
		}
	})
	return network
}

func TestAWriteOutlivesThePrimary(t *testing.T) {
	network, ctx := startTestnet(t), t.Context()
	db, err := client.Open(ctx, network.Client)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if _, err := db.Put(ctx, "order/1", []byte("paid")); err != nil {
		t.Fatal(err)
	}
	if err := network.Kill(ctx, network.Nodes[0].Name); err != nil {
		t.Fatal(err)
	}
	if item, _, err := db.Get(ctx, "order/1"); err != nil || string(item.Value) != "paid" {
		t.Errorf("got %q, %v", item.Value, err)
	}
}
