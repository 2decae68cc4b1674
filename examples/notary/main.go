// Command notary embeds a node with an application of its own, which records who
// first showed a document. Found a network for it, and register one:
//
//	quorate init --home notary --name notary
//	quorate genesis --application notary --out notary/genesis.json notary/member.json
//	go run ./examples/notary notary "the deed"
package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node"
)

// notary takes a document's SHA-256 as its transaction.
type notary struct{}

func (notary) Name() string { return "notary" }

// Execute runs on every node, so it takes even the time from the state.
func (notary) Execute(state ledger.State, txn []byte) ledger.Result {
	if len(txn) != sha256.Size {
		return ledger.Result{Code: "not_a_digest"}
	}
	key := fmt.Sprintf("document/%x", txn)
	if first, found := state.Get(key); found {
		return ledger.Result{Code: "already_registered", Data: first.Value}
	}
	entry := fmt.Appendf(nil, "by %s at %s", state.Account(), state.Time().Format(time.RFC3339))
	state.Put(key, entry)
	return ledger.Result{Data: entry}
}

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: notary HOME DOCUMENT")
	}
	if err := run(os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}

func run(home, document string) error {
	n, err := node.Start(node.Options{Home: home, App: notary{}})
	if err != nil {
		return err
	}
	defer n.Close()

	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	db, err := client.Open(ctx, home)
	if err != nil {
		return err
	}
	defer db.Close()
	digest := sha256.Sum256([]byte(document))
	receipt, err := db.Submit(ctx, digest[:])
	if err != nil {
		return err
	}
	if result := receipt.Result(); result.Code != "" {
		fmt.Printf("%s: %s\n", result.Code, result.Data)
	} else {
		fmt.Printf("registered in block %d %s\n", receipt.Height(), result.Data)
	}
	return nil
}
