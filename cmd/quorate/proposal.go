package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership"
)

func (s *session) act(action membership.Action) (*client.Receipt, error) {
	ctx, cancel := s.call()
	defer cancel()
	return s.Govern(ctx, codec.Encode(action))
}

func (s *session) overview() (o membership.Overview, now time.Time, err error) {
	receipt, err := s.act(membership.Action{Verb: membership.Look})
	if err != nil {
		return o, now, err
	}
	o, err = codec.Decode(receipt.Result().Data, membership.ReadOverview)
	return o, receipt.Time(), err
}

// rehearse returns why the ledger would refuse an action, which it does not say
// itself, or else the roster that passing it would give.
func (s *session) rehearse(action membership.Action, change membership.Change) (*membership.Roster, error) {
	key, err := homeOf(s.cmd).Key(home.AccountKey)
	if err != nil {
		return nil, err
	}
	o, now, err := s.overview()
	if err != nil {
		return nil, err
	}
	if err := checkKeepsAccounts(change, &o.Roster); err != nil {
		return nil, err
	}
	effect, err := o.Agenda.Act(&o.Roster, key.Public(), now.UnixMilli(), action)
	if err != nil {
		return nil, fmt.Errorf("cannot %s: %w", change, err)
	}
	next, err := change.Apply(&o.Roster)
	switch {
	case effect.Verdict.State != membership.InEffect:
		return &next, err
	case err == nil:
		return nil, fmt.Errorf("the proposal to %s has passed, and a later one has undone it; to propose it again, run its own command", change)
	}
	return nil, nil
}

// cast returns the ledger's verdict on an action, and the height of its block if
// there is a receipt.
func (s *session) cast(action membership.Action, change membership.Change) (verdict membership.Verdict, height uint64, err error) {
	ctx, cancel := s.call()
	defer cancel()
	// A vote that ends its own account cannot ask again for a lost receipt. The next epoch shows its effect.
	wasShown := change.ShownBy(s.Members())
	tookEffect := func() bool { return !wasShown && change.ShownBy(s.Members()) }
	go cancelSoonAfter(ctx, cancel, tookEffect)
	receipt, err := s.Govern(ctx, codec.Encode(action))
	if err != nil {
		if tookEffect() {
			return membership.Verdict{State: membership.Passed}, 0, nil
		}
		return verdict, 0, err
	}
	if receipt.Result().Code != "" {
		_, err := s.rehearse(action, change)
		return verdict, 0, errors.Join(errors.New("the ledger changed meanwhile, and refused"), err)
	}
	verdict, err = codec.Decode(receipt.Result().Data, membership.ReadVerdict)
	return verdict, receipt.Height(), err
}

// cancelSoonAfter leaves a receipt that is on its way a moment to arrive.
func cancelSoonAfter(ctx context.Context, cancel context.CancelFunc, happened func() bool) {
	const moment = 200 * time.Millisecond
	for due := false; ctx.Err() == nil; due = happened() {
		time.Sleep(moment)
		if due {
			cancel()
		}
	}
}

// vote proposes or approves a change, and says how far that has got.
func (s *session) vote(action membership.Action, change membership.Change) error {
	next, err := s.rehearse(action, change)
	if err == nil && next != nil {
		warnOfWeakness(s.cmd, &membership.Roster{Ordering: next.Ordering, Members: s.Members()}, next)
		err = cmp.Or(s.checkCard(change), s.checkReleases(change), s.checkQuorum(next))
	}
	if err != nil {
		return err
	}
	verdict, height, err := s.cast(action, change)
	if err != nil {
		return err
	}
	id := change.ID().String()[:membership.ShortID]
	return show(s.cmd, struct {
		ID        string `json:"id"`
		Change    string `json:"change"`
		Passed    bool   `json:"passed"`
		Approvals int    `json:"approvals,omitempty"`
		Needed    int    `json:"needed,omitempty"`
	}{id, change.String(), verdict.State != membership.Pending, verdict.Approvals, verdict.Needed}, func(w io.Writer) {
		switch {
		case verdict.State == membership.InEffect:
			fmt.Fprintf(w, "Already passed and in effect: %s.\n", change)
		case verdict.State == membership.Passed && height == 0:
			fmt.Fprintf(w, "It has passed and is in effect: %s.\n", change)
		case verdict.State == membership.Passed:
			fmt.Fprintf(w, "Passed in block %d: %s.\n", height, change)
		default:
			fmt.Fprintf(w, "Proposal %s has %d of the %d approvals needed: %s.\n", id, verdict.Approvals, verdict.Needed, change)
			fmt.Fprintf(w, "Other validators run the same command, or: quorate proposal approve %s\n", id)
		}
	})
}

func addForceFlag(cmd *cobra.Command) {
	cmd.Flags().Bool("force", false, "approve even if too many members are out of reach, or a card is an old one")
}

// proposing makes cmd propose the change that its arguments describe.
func proposing(cmd *cobra.Command, describe func(args []string) (membership.Change, error)) *cobra.Command {
	var open time.Duration
	cmd.Flags().DurationVar(&open, "expires", membership.DefaultOpen, "how long a new proposal stays open")
	addForceFlag(cmd)
	return connected(cmd, func(s *session, args []string) error {
		if open <= 0 || open > membership.MaxOpen {
			return fmt.Errorf("--expires must be above zero and at most %v", membership.MaxOpen)
		}
		change, err := describe(args)
		if err != nil {
			return err
		}
		return s.vote(membership.Action{Verb: membership.Propose, Change: change, Open: open}, change)
	})
}

func proposalListCommand() *cobra.Command {
	var all bool
	cmd := &cobra.Command{Use: "list", Short: "List the open proposals", Args: takes(0, 0), Example: "  quorate proposal list --all"}
	cmd.Flags().BoolVar(&all, "all", false, "also list those that passed lately")
	return connected(cmd, func(s *session, _ []string) error {
		o, now, err := s.overview()
		if err != nil {
			return err
		}
		list := o.Agenda.Listing(&o.Roster, now, all)
		rows := list.Proposals
		return show(cmd, list, func(w io.Writer) {
			if len(rows) == 0 {
				fmt.Fprintln(w, "No proposal is open.")
			}
			for _, row := range rows {
				state := "passed"
				if row.Needed > 0 {
					state = fmt.Sprintf("%d of %d, until %s", len(row.Approvals), row.Needed, row.Expires.Format(time.RFC3339))
				}
				fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", row.ID, state, strings.Join(row.Approvals, ","), cell(row.Change))
			}
		})
	})
}

func proposalCommand() *cobra.Command {
	approve := &cobra.Command{
		Use: "approve ID", Short: "Approve an open proposal", Args: takes(1, 1), Example: "  quorate proposal approve 5f2c9a01d37be4468c10aa92 --home bolt",
	}
	addForceFlag(approve)
	connected(approve, func(s *session, args []string) error {
		change, err := s.findProposal(args[0])
		if err != nil {
			return err
		}
		return s.vote(membership.Action{Verb: membership.Approve, ID: change.ID()}, change)
	})
	return parent("proposal", "List, approve and withdraw changes to the network", "  quorate proposal list", proposalListCommand(), approve, withdrawCommand())
}

// findProposal takes the start of an id, of an open proposal or of one that has passed lately.
func (s *session) findProposal(digits string) (change membership.Change, err error) {
	o, _, err := s.overview()
	if err != nil {
		return change, err
	}
	matches := map[sig.Hash]bool{}
	for _, p := range slices.Concat(o.Agenda.Open, o.Agenda.Passed) {
		if id := p.Change.ID(); len(digits) >= membership.ShortID && strings.HasPrefix(id.String(), strings.ToLower(digits)) {
			matches[id], change = true, p.Change
		}
	}
	if len(matches) != 1 {
		return change, fmt.Errorf("no proposal %q is open; give all %d digits that quorate proposal list shows", digits, membership.ShortID)
	}
	return change, nil
}
