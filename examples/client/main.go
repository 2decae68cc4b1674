// Command client moves money between two keys, follows the changes, and checks the
// receipt offline. Start a testnet first, and then:
//
//	go run ./examples/client .testnet/client
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/quorate-net/quorate/client"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: client HOME")
	}
	if err := run(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func run(home string) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	db, err := client.Open(ctx, home)
	if err != nil {
		return err
	}
	defer db.Close()

	opened, err := db.Put(ctx, "balance/alice", []byte("800"))
	if err != nil {
		return err
	}
	outcome, receipt, err := db.Txn(ctx, client.Txn{
		If:   []client.Condition{client.Greater("balance/alice", 500)},
		Then: []client.Op{client.Add("balance/alice", -200), client.Add("balance/bob", 200)},
	})
	if err != nil {
		return err
	}
	fmt.Println("transferred:", outcome.Succeeded)

	for event, err := range db.Watch(ctx, "balance/", opened.Height()) {
		if err != nil {
			return err
		}
		fmt.Printf("block %d: %s = %s\n", event.Height, event.Key, event.Value)
		if event.Last && event.Height >= receipt.Height() {
			break
		}
	}
	return verify(receipt, filepath.Join(home, "genesis.json"))
}

// verify needs no network, so anyone who has the genesis can do it.
func verify(receipt *client.Receipt, genesisPath string) error {
	proof, err := json.Marshal(receipt)
	if err != nil {
		return err
	}
	genesis, err := os.ReadFile(genesisPath)
	if err != nil {
		return err
	}
	if _, err := client.Verify(proof, genesis); err != nil {
		return err
	}
	fmt.Println("the receipt is valid")
	return nil
}
