package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/client"
)

func watchCommand() *cobra.Command {
	var from uint64
	cmd := &cobra.Command{
		Use: "watch [PREFIX]", Short: "Print changes as they are committed", Args: takes(0, 1),
		Long:    "Print changes as they are committed, until interrupted. With --json, each is one line of JSON.",
		Example: "  quorate watch orders/\n  quorate watch orders/ --from 1200 --json",
	}
	cmd.Flags().Uint64Var(&from, "from", 0, "begin with the block at this `HEIGHT` (default the next one)")
	return connected(cmd, func(s *session, args []string) error {
		if !cmd.Flags().Changed("from") {
			ctx, cancel := s.call()
			height, err := s.Height(ctx)
			cancel()
			if err != nil {
				return err
			}
			from = height + 1
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "Watching from block %d.\n", max(from, 1))
		go s.warnWhileCutOff()
		// Whole blocks are printed, so that a height is enough to resume from.
		out, block := bufio.NewWriter(cmd.OutOrStdout()), []client.Event(nil)
		for event, err := range s.Watch(cmd.Context(), append(args, "")[0], from) {
			if cmd.Context().Err() != nil {
				fmt.Fprintf(cmd.ErrOrStderr(), "To resume, pass --from %d.\n", max(from, 1))
				return nil
			}
			if err != nil {
				return err
			}
			block = append(block, event)
			if !event.Last {
				continue
			}
			if err := printEvents(out, block, wantsJSON(cmd)); err != nil {
				return err
			}
			block, from = nil, event.Height+1
		}
		return nil
	})
}

func printEvents(out *bufio.Writer, events []client.Event, asJSON bool) error {
	for _, e := range events {
		switch {
		case asJSON:
			line, err := e.MarshalJSON()
			if _, writeErr := out.Write(line); err != nil {
				return errors.Join(err, writeErr)
			}
		case e.Deleted:
			fmt.Fprintf(out, "block %d\t%s\tdelete\t%s\n", e.Height, e.Account, cell(e.Key))
		default:
			fmt.Fprintf(out, "block %d\t%s\tput\t%s\t%s\n", e.Height, e.Account, cell(e.Key), cell(e.Value))
		}
	}
	return out.Flush()
}

// warnWhileCutOff says so when the watch may be missing changes. It goes on by itself once it can.
func (s *session) warnWhileCutOff() {
	const interval, patience = 2 * time.Second, 5 * time.Second
	for cutOff := false; s.cmd.Context().Err() == nil; time.Sleep(interval) {
		ctx, cancel := context.WithTimeout(s.cmd.Context(), patience)
		_, err := s.Height(ctx)
		cancel()
		timedOut := errors.Is(err, context.DeadlineExceeded)
		if timedOut && !cutOff {
			fmt.Fprintln(s.cmd.ErrOrStderr(), "Warning: no quorum answers, so changes may come late:", plain(err.Error()))
		} else if err == nil && cutOff {
			fmt.Fprintln(s.cmd.ErrOrStderr(), "A quorum answers again.")
		}
		cutOff = timedOut
	}
}
