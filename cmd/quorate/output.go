package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/quorate-net/quorate/internal/textfile"
)

func addJSONFlag(cmd *cobra.Command) { cmd.Flags().Bool("json", false, "print JSON") }

func wantsJSON(cmd *cobra.Command) bool {
	asked, _ := cmd.Flags().GetBool("json")
	return asked
}

// show prints data as JSON if --json was given, and otherwise has text describe
// it. Tabs in the text make columns.
func show[T any](cmd *cobra.Command, data T, text func(w io.Writer)) error {
	if wantsJSON(cmd) {
		out, err := textfile.FormatJSON(data)
		if err == nil {
			_, err = cmd.OutOrStdout().Write(out)
		}
		return err
	}
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	text(table)
	return table.Flush()
}

func warn(cmd *cobra.Command, text string) {
	fmt.Fprintf(cmd.ErrOrStderr(), "Warning: %s.\n", plain(text))
}

func unprintable(r rune) bool { return !unicode.IsGraphic(r) }

// cell returns a user's text as it is, or in quotes if it could break a line or
// a column, or command the terminal.
func cell[T string | []byte](text T) string {
	s := string(text)
	if s == "" || s[0] == '"' || !utf8.ValidString(s) || strings.ContainsFunc(s, unprintable) {
		return strconv.QuoteToGraphic(s)
	}
	return s
}

// plain keeps lines and tabs, and replaces other control characters.
func plain(text string) string {
	return strings.Map(func(r rune) rune {
		if r != '\n' && r != '\t' && unprintable(r) {
			return utf8.RuneError
		}
		return r
	}, text)
}

// printValue writes a value exactly, unless a terminal would act on it.
func printValue(w io.Writer, value []byte, raw bool) error {
	if !raw && isTerminal(w) && plain(string(value)) != string(value) {
		value = []byte(cell(value))
	}
	if !raw {
		value = append(bytes.Clone(value), '\n')
	}
	_, err := w.Write(value)
	return err
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// newBar returns a progress bar, which only a terminal sees.
func newBar(cmd *cobra.Command, what string, total int64) *progressbar.ProgressBar {
	return progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(cmd.ErrOrStderr()), progressbar.OptionSetVisibility(isTerminal(cmd.ErrOrStderr())),
		progressbar.OptionSetDescription(what), progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish(),
		progressbar.OptionSetSpinnerChangeInterval(0))
}

func plural[N int | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
