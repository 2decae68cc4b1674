package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/cmd/internal/rows"
)

// These bound the rows in flight.
const (
	importBytes = 2 << 20
	rowWeight   = 1 << 10
)

type imported struct {
	Rows    int   `json:"rows"`
	Written int64 `json:"written"`
	// Replaced counts those of the written keys that had another value.
	Replaced  int64 `json:"replaced"`
	Unchanged int64 `json:"unchanged"`
}

func (i *imported) count(outcome client.Outcome) {
	if outcome.Succeeded {
		atomic.AddInt64(&i.Unchanged, 1)
		return
	}
	atomic.AddInt64(&i.Written, 1)
	if outcome.Results[0].Found {
		atomic.AddInt64(&i.Replaced, 1)
	}
}

func importCommand() *cobra.Command {
	var o rows.Options
	var delimiter string
	var dry bool
	cmd := &cobra.Command{
		Use: "import FILE", Short: "Store the rows of a CSV or JSON file, or - for standard input", Args: takes(1, 1),
		Long: `Store each row of a CSV file, JSON Lines or a JSON array as a JSON object, under its key.
A file from quorate export is restored as it was, also if only key and value are left of it.

The whole file is checked before anything is written. A row that is stored already
is left alone, so it is safe to run this again after an interruption.`,
		Example: "  quorate import customers.csv --key id --prefix customers/",
	}
	addClientFlags(cmd)
	flags := cmd.Flags()
	flags.StringVar(&o.Key, "key", "", `the `+"`COLUMN`"+` that holds the key (default "key", "id" or the first)`)
	flags.StringVar(&o.Prefix, "prefix", "", "put this before each key")
	flags.StringVar(&o.Format, "format", "", "csv, or jsonl for lines or an array (default as the content shows)")
	flags.StringVar(&o.Encoding, "encoding", "", "as in windows-1250 (default Unicode, or Windows-1252 if the words fit that)")
	flags.StringSliceVar(&o.Columns, "columns", nil, "the `NAMES` of the columns of a file without a header, as in id,name,city")
	flags.StringVar(&delimiter, "delimiter", "", `the character between cells, or "tab" (default as the content shows)`)
	flags.IntVar(&o.HeaderLine, "header-line", 0, "the line that names the columns (default the first after any title)")
	flags.BoolVar(&dry, "dry-run", false, "print the keys and values, and store nothing")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if o.Format == "json" {
			o.Format = rows.JSONLines
		}
		runes := []rune(strings.NewReplacer("tab", "\t", `\t`, "\t").Replace(delimiter))
		o.Delimiter = append(runes, 0)[0]
		if len(runes) > 1 {
			return errors.New(`--delimiter must be one character, or "tab"`)
		} else if err := checkFormat(o.Format); err != nil && o.Format != "" {
			return err
		}
		if kind := strings.ToLower(filepath.Ext(args[0])); o.Format == "" && (kind == ".jsonl" || kind == ".ndjson") {
			o.Format = rows.JSONLines
		}
		in, size, err := openSeekable(cmd, args[0])
		if err != nil {
			return err
		}
		defer in.Close()
		return importer{cmd, args[0], in, size}.run(o, dry)
	}
	return cmd
}

func checkFormat(format string) error {
	if format != rows.CSV && format != rows.JSONLines {
		return fmt.Errorf("--format must be jsonl or csv, not %.20q", format)
	}
	return nil
}

// openSeekable copies a pipe to a temporary file, as a file is read more than once.
func openSeekable(cmd *cobra.Command, path string) (f *os.File, size int64, err error) {
	source := cmd.InOrStdin()
	if path != "-" {
		f, err = os.Open(path)
		if err != nil {
			return nil, 0, err
		}
		if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
			return f, info.Size(), nil
		}
		defer f.Close()
		source = f
	}
	spool, err := os.CreateTemp("", "quorate-import-")
	if err != nil {
		return nil, 0, err
	}
	size, err = io.Copy(spool, source)
	return spool, size, errors.Join(err, os.Remove(spool.Name()))
}

type importer struct {
	cmd  *cobra.Command
	name string
	in   *os.File
	size int64
}

// pass reads the file from its start, with a progress bar.
func (im importer) pass(what string, read func(io.Reader) error) error {
	bar := newBar(im.cmd, what, max(im.size, 1))
	defer bar.Close()
	return read(io.TeeReader(io.NewSectionReader(im.in, 0, im.size), bar))
}

func (im importer) run(o rows.Options, dry bool) error {
	var done imported
	f, err := rows.Open(io.NewSectionReader(im.in, 0, im.size), o)
	if err == nil {
		err = im.pass("checking", func(in io.Reader) (err error) {
			done.Rows, err = f.Check(in)
			return err
		})
	}
	if err != nil {
		return fmt.Errorf("%s: %w (nothing was imported)", im.name, err)
	}
	for _, note := range f.Notes {
		fmt.Fprintf(im.cmd.ErrOrStderr(), "%s: %s\n", cell(im.name), note)
	}
	if dry {
		return f.Read(io.NewSectionReader(im.in, 0, im.size), func(row rows.Row) error {
			_, err := fmt.Fprintf(im.cmd.OutOrStdout(), "%s\t%s\n", cell(row.Key), cell(row.Value))
			return err
		})
	}
	s, err := connect(im.cmd)
	if err != nil {
		return err
	}
	defer s.Close()
	if err := im.pass("importing", func(in io.Reader) error { return s.store(f, in, &done) }); err != nil {
		return fmt.Errorf("%s: stopped after %d of %s: %w; it is safe to run the same command again",
			im.name, done.Written+done.Unchanged, plural(done.Rows, "row"), err)
	}
	return show(im.cmd, done, func(w io.Writer) {
		fmt.Fprintf(w, "Imported %s: %d written, and %d there already.\n", plural(done.Rows, "row"), done.Written, done.Unchanged)
		fmt.Fprintf(w, "It replaced the value of %s.\n", plural(uint64(done.Replaced), "key"))
	})
}

func (s *session) store(f *rows.File, in io.Reader, done *imported) error {
	group, ctx := errgroup.WithContext(s.cmd.Context())
	room := semaphore.NewWeighted(importBytes)
	readErr := f.Read(in, func(row rows.Row) error {
		weight := int64(len(row.Value) + rowWeight)
		if err := room.Acquire(ctx, weight); err != nil {
			return err
		}
		group.Go(func() error {
			defer room.Release(weight)
			ctx, cancel := context.WithTimeout(ctx, s.timeout)
			defer cancel()
			// The delete only says whether the key was there. The history has just the put.
			outcome, _, err := s.Txn(ctx, client.Txn{
				If: []client.Condition{client.HasValue(row.Key, row.Value)}, Else: []client.Op{client.Delete(row.Key), client.Put(row.Key, row.Value)},
			})
			if err != nil {
				return fmt.Errorf("line %d: %w", row.Line, err)
			}
			done.count(outcome)
			return nil
		})
		return nil
	})
	if err := group.Wait(); err != nil {
		return err
	}
	return readErr
}
