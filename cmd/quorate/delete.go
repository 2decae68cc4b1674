package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/ledger"
)

func deleteCommand() *cobra.Command {
	var prefix string
	var inParts bool
	cmd := &cobra.Command{
		Use: "delete KEY", Short: "Remove a key, or all keys with a prefix; their history stays", Args: takes(0, 1),
		Example: "  quorate delete greeting\n  quorate delete --prefix sessions/",
	}
	cmd.Flags().StringVar(&prefix, "prefix", "", "remove all keys with this `PREFIX`, in one transaction")
	cmd.Flags().BoolVar(&inParts, "in-parts", false, "use as many transactions as the prefix needs")
	addConditionFlags(cmd)
	addReceiptFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("in-parts", "receipt")
	cmd.MarkFlagsMutuallyExclusive("prefix", "if-version")
	cmd.MarkFlagsMutuallyExclusive("prefix", "if-value")
	return connected(cmd, func(s *session, args []string) error {
		switch {
		case len(args) == 1 && !cmd.Flags().Changed("prefix") && !inParts:
			return s.write(client.Delete(args[0]))
		case len(args) == 1 || prefix == "":
			return errors.New("give either a KEY, or --prefix with a prefix that is not empty")
		}
		return s.deletePrefix(prefix, inParts)
	})
}

type deletedKeys struct {
	Deleted uint64 `json:"deleted"`
	written
}

func (s *session) showDeleted(d deletedKeys) error {
	return show(s.cmd, d, func(w io.Writer) { fmt.Fprintf(w, "deleted %s, as of block %d\n", plural(d.Deleted, "key"), d.Height) })
}

// deletePrefix tries one transaction first in any case, which also checks the right to the whole prefix.
func (s *session) deletePrefix(prefix string, inParts bool) error {
	outcome, where, err := s.execute(client.Txn{Then: []client.Op{client.DeletePrefix(prefix)}})
	failure, failed := errors.AsType[*client.Failure](err)
	partsWouldDo := failed && failure.Code != ledger.CodeForbidden
	switch {
	case partsWouldDo && inParts:
		return s.deleteInParts(prefix)
	case partsWouldDo:
		return fmt.Errorf("%w; --in-parts deletes the keys in several transactions", err)
	case err != nil:
		return err
	}
	return s.showDeleted(deletedKeys{outcome.Results[0].Deleted, where})
}

func (s *session) deleteInParts(prefix string) error {
	var done deletedKeys
	for q, more := (client.Query{Prefix: prefix}), true; more; more = q.Start != "" {
		page, err := pager{session: s}.read(q)
		if err == nil {
			err = s.deleteItems(page.Items, &done)
		}
		if err != nil {
			return fmt.Errorf("stopped after %s: %w; it is safe to run the same command again", plural(done.Deleted, "key"), err)
		}
		q.Start = page.Next
	}
	return s.showDeleted(done)
}

func (s *session) deleteItems(items []client.Item, done *deletedKeys) error {
	var txn client.Txn
	for _, item := range items {
		txn.Then = append(txn.Then, client.Delete(item.Key))
	}
	outcome, where, err := s.execute(txn)
	done.written = where
	for _, result := range outcome.Results {
		if result.Found {
			done.Deleted++
		}
	}
	return err
}
