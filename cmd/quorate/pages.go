package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/client"
)

// pager reads the pages of a scan or an export.
type pager struct {
	*session
	// held is nil if each page is a read of its own.
	held *client.Held
}

func (s *session) pagesOfOneMoment() (pager, error) {
	if _, isPast := pastHeight(s.cmd); isPast {
		return pager{session: s}, nil
	}
	return s.holdPages()
}

// holdPages returns a pager whose pages all show one moment. If the validators cannot hold that, it
// warns, and goes on without.
func (s *session) holdPages() (pager, error) {
	ctx, cancel := s.call()
	defer cancel()
	held, err := s.Hold(ctx)
	if errors.Is(err, client.ErrNotHeld) {
		fmt.Fprintf(s.cmd.ErrOrStderr(), "warning: %v, so writes made meanwhile may or may not be included\n", err)
		err = nil
	}
	return pager{s, held}, err
}

func (p pager) read(q client.Query) (client.Page, error) {
	ctx, cancel := p.call()
	defer cancel()
	if height, isPast := pastHeight(p.cmd); isPast {
		return p.ScanAt(ctx, q, height)
	}
	if p.held == nil {
		return p.Scan(ctx, q)
	}
	return p.held.Scan(ctx, q)
}

func addHeightFlag(cmd *cobra.Command) {
	cmd.Flags().Uint64("height", 0, "read the state as it was after the block at this `HEIGHT`")
}

func pastHeight(cmd *cobra.Command) (height uint64, given bool) {
	height, _ = cmd.Flags().GetUint64("height")
	return height, cmd.Flags().Changed("height")
}

func (p pager) close() {
	if p.held != nil {
		p.held.Close()
	}
}
