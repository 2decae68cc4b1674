package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/membership"
)

func withdrawCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "withdraw ID", Short: "Take back this validator's approval of an open proposal", Args: takes(1, 1),
		Long:    "Take back this validator's approval of an open proposal. The proposal closes when it has no approval left.",
		Example: "  quorate proposal withdraw 5f2c9a01d37be4468c10aa92 --home acme",
	}
	return connected(cmd, func(s *session, args []string) error {
		change, err := s.findProposal(args[0])
		if err != nil {
			return err
		}
		verdict, err := s.withdraw(change)
		if err != nil {
			return fmt.Errorf("cannot withdraw from the proposal to %s: %w", change, err)
		}
		id := change.ID().String()[:membership.ShortID]
		return show(cmd, struct {
			ID        string `json:"id"`
			Change    string `json:"change"`
			Open      bool   `json:"open"`
			Approvals int    `json:"approvals"`
		}{id, change.String(), verdict.Approvals > 0, verdict.Approvals}, func(w io.Writer) {
			if verdict.Approvals == 0 {
				fmt.Fprintf(w, "Withdrawn, and proposal %s is closed: %s.\n", id, change)
			} else {
				fmt.Fprintf(w, "Withdrawn. Proposal %s stays open, with %s of others: %s.\n", id, plural(verdict.Approvals, "approval"), change)
			}
		})
	})
}

func (s *session) withdraw(change membership.Change) (verdict membership.Verdict, err error) {
	action := membership.Action{Verb: membership.Withdraw, ID: change.ID()}
	key, err := homeOf(s.cmd).Key(home.AccountKey)
	if err != nil {
		return verdict, err
	}
	o, now, err := s.overview()
	if err != nil {
		return verdict, err
	}
	// The ledger refuses without saying why, so the action is tried here first.
	if _, err := o.Agenda.Act(&o.Roster, key.Public(), now.UnixMilli(), action); err != nil {
		return verdict, err
	}
	receipt, err := s.act(action)
	if err != nil {
		return verdict, err
	}
	if receipt.Result().Code != "" {
		return verdict, errors.New("it has passed or expired meanwhile")
	}
	return codec.Decode(receipt.Result().Data, membership.ReadVerdict)
}
