package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/ledger/kv"
)

const timeLayout = "2006-01-02T15:04:05.000Z07:00"

func getCommand() *cobra.Command {
	var raw bool
	cmd := &cobra.Command{Use: "get KEY", Short: "Print a key's value", Args: takes(1, 1), Example: `  quorate get greeting
  quorate get greeting --height 1200
  quorate get contract --raw > contract.pdf`}
	cmd.Flags().BoolVar(&raw, "raw", false, "print the exact bytes, without a final newline")
	addReceiptFlag(cmd)
	addHeightFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("height", "receipt")
	return connected(cmd, func(s *session, args []string) error {
		item, err := s.get(args[0])
		if errors.Is(err, client.ErrNotFound) {
			return fmt.Errorf("key %q not found", args[0])
		}
		if err != nil {
			return err
		}
		if wantsJSON(cmd) {
			return show(cmd, item, nil)
		}
		return printValue(cmd.OutOrStdout(), item.Value, raw)
	})
}

func (s *session) get(key string) (client.Item, error) {
	if height, isPast := pastHeight(s.cmd); isPast {
		ctx, cancel := s.call()
		defer cancel()
		return s.ReadAt(ctx, key, height)
	}
	outcome, _, err := s.execute(client.Txn{Then: []client.Op{client.Get(key)}})
	if err != nil {
		return client.Item{}, err
	}
	if r := outcome.Results[0]; r.Found {
		return client.Item{Key: key, Value: r.Value, Version: r.Version}, nil
	}
	return client.Item{}, client.ErrNotFound
}

// listing prints pages as they come, as lines or as one JSON object, so that a
// long list needs no memory.
type listing[T json.Marshaler] struct {
	out   *bufio.Writer
	json  bool
	count int
	line  func(w io.Writer, item T)
}

func newListing[T json.Marshaler](cmd *cobra.Command, line func(io.Writer, T)) *listing[T] {
	return &listing[T]{out: bufio.NewWriter(cmd.OutOrStdout()), json: wantsJSON(cmd), line: line}
}

func (l *listing[T]) add(items []T) error {
	for _, item := range items {
		l.count++
		if !l.json {
			l.line(l.out, item)
			continue
		}
		data, err := item.MarshalJSON()
		if err != nil {
			return err
		}
		lead := ","
		if l.count == 1 {
			lead = `{"items": [`
		}
		fmt.Fprintf(l.out, "%s\n  %s", lead, data[:len(data)-1])
	}
	return l.out.Flush()
}

// end closes the JSON object, with more fields after the items.
func (l *listing[T]) end(more string) error {
	if l.json {
		if l.count == 0 {
			fmt.Fprint(l.out, `{"items": [`)
		}
		fmt.Fprintf(l.out, "\n]%s}\n", more)
	}
	return l.out.Flush()
}

func scanCommand() *cobra.Command {
	var q client.Query
	var limit uint
	var hold bool
	cmd := &cobra.Command{Use: "scan [PREFIX]", Short: "List keys and values, in order", Args: takes(0, 1), Example: "  quorate scan orders/ --limit 20"}
	cmd.Flags().StringVar(&q.Start, "start", "", "begin at this `KEY`")
	cmd.Flags().UintVar(&limit, "limit", 0, "stop after this many keys (default all)")
	cmd.Flags().BoolVar(&hold, "hold", false, "list the keys of one moment, however many pages that takes")
	addHeightFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("height", "hold")
	return connected(cmd, func(s *session, args []string) (err error) {
		if len(args) > 0 {
			q.Prefix = args[0]
		}
		q.Start = kv.StartAt(q.Start)
		pages := pager{session: s}
		if hold {
			pages, err = s.holdPages()
			if err != nil {
				return err
			}
			defer pages.close()
		}
		list := newListing(cmd, func(w io.Writer, item client.Item) { fmt.Fprintf(w, "%s\t%s\n", cell(item.Key), cell(item.Value)) })
		for more := true; more; more = q.Start != "" && (limit == 0 || list.count < int(limit)) {
			q.Limit = max(0, int(limit)-list.count)
			page, err := pages.read(q)
			if err := errors.Join(err, list.add(page.Items)); err != nil {
				return err
			}
			q.Start = page.Next
		}
		next, err := json.Marshal(kv.Cursor(q.Start))
		return errors.Join(err, list.end(`, "next": `+string(next)))
	})
}

func historyCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "history KEY", Short: "List every version of a key, oldest first", Args: takes(1, 1), Example: "  quorate history greeting"}
	return connected(cmd, func(s *session, args []string) error {
		list := newListing(cmd, func(w io.Writer, c client.Change) {
			what := "put " + cell(c.Value)
			if c.Deleted {
				what = "deleted"
			}
			fmt.Fprintf(w, "version %d\tblock %d\t%s\t%s\t%s\n", c.Version, c.Height, c.Time.Format(timeLayout), c.Account, what)
		})
		for start := uint64(1); start > 0; {
			ctx, cancel := s.call()
			page, err := s.History(ctx, args[0], start, 0)
			cancel()
			if err := errors.Join(err, list.add(page.Items)); err != nil {
				return err
			}
			if start == 1 && page.Pruned > 0 {
				fmt.Fprintf(cmd.ErrOrStderr(), "changes up to block %d have been pruned\n", page.Pruned)
			}
			start = page.Next
		}
		if list.count == 0 && !list.json {
			fmt.Fprintf(cmd.ErrOrStderr(), "key %q has no history\n", args[0])
		}
		return list.end("")
	})
}
