package main

import (
	"cmp"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/client"
)

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "status", Short: "Show a node's view of the network", Args: takes(0, 0),
		Long:    "Show the view of the home's own node, or from a client's home that of the first node to answer.",
		Example: "  quorate status --home .testnet/node1",
	}
	addClientFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		status, err := statusOf(cmd)
		if err != nil {
			return err
		}
		return show(cmd, status, func(w io.Writer) { describeStatus(w, status) })
	}
	return cmd
}

func statusOf(cmd *cobra.Command) (client.Status, error) {
	if dir := homeOf(cmd); dir.IsNode() {
		if status, err := dir.Status(cmd.Context()); err == nil {
			return status, nil
		}
	}
	s, err := connect(cmd)
	if err != nil {
		return client.Status{}, err
	}
	defer s.Close()
	ctx, cancel := s.call()
	defer cancel()
	return s.Status(ctx)
}

// describeStatus quotes odd text, since all of it is another machine's word.
func describeStatus(w io.Writer, s client.Status) {
	fmt.Fprintf(w, "node\t%s, %s in region %s\n", cell(s.Name), cell(s.Role), cell(s.Region))
	fmt.Fprintf(w, "state\t%s\n", readiness(s))
	fmt.Fprintf(w, "diagnosis\t%s\n", cell(s.Diagnosis))
	for _, f := range s.Findings {
		fmt.Fprintf(w, "remedy\t%s: %s\n", cell(f.Problem), cell(f.Remedy))
	}
	fmt.Fprintf(w, "network\t%s\n", cell(s.Network))
	fmt.Fprintf(w, "protocol\t%s, epoch %d, view %d, primary %s\n", cell(s.Protocol), s.Epoch, s.View, cell(s.Primary))
	fmt.Fprintf(w, "release\t%s, on rules %d\n", cell(s.Version), max(s.Rules, 1)) // a node of 0.1.0 names none
	if s.Upgrade != "" {
		fmt.Fprintf(w, "upgrade\t%s\n", cell(s.Upgrade))
	}
	if s.Timeout > 0 {
		fmt.Fprintf(w, "timeout\t%v\n", s.Timeout)
	}
	fmt.Fprintf(w, "block\t%d %s\n", s.Height, cell(s.Hash))
	if s.Pruned > 0 {
		fmt.Fprintf(w, "pruned\tup to block %d\n", s.Pruned)
	}
	for _, addr := range s.Addrs {
		fmt.Fprintf(w, "address\t%s\n", cell(addr))
	}
	for _, e := range s.Evidence {
		fmt.Fprintf(w, "evidence\t%s signed two different %s votes in view %d, round %d\n", cell(e.Validator), cell(e.Kind), e.View, e.Round)
	}
	if len(s.Peers) > 0 {
		fmt.Fprint(w, "\nPEER\tROLE\tREGION\tRELEASE\tBLOCK\tVIEW\tLINK\n")
	}
	for _, p := range s.Peers {
		link := "connected"
		if !p.Connected {
			link = "down: " + cell(p.Problem)
		} else if p.RoundTrip > 0 {
			link = fmt.Sprintf("connected, round trip %v", p.RoundTrip)
		}
		if p.Relay != "" {
			link += ", relayed by " + cell(p.Relay)
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%d\t%d\t%s\n", cell(p.Name), cell(p.Role), cell(p.Region), releaseOf(p), p.Height, p.View, link)
	}
}

func releaseOf(p client.PeerStatus) string { return cell(cmp.Or(p.Version, "unknown")) }

func readiness(s client.Status) string {
	if s.Ready {
		return "ready"
	}
	return cell(s.Reason)
}
