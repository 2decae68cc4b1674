package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/api/diagnosis"
	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/membership"
)

// These checks keep a validator from approving what the ledger allows and nobody can want.

// checkQuorum refuses a change after which too few validators would be up. The
// ledger cannot know who is, so this goes by the node's own links.
func (s *session) checkQuorum(next *membership.Roster) error {
	if s.forced() {
		return nil
	}
	ctx, cancel := s.call()
	defer cancel()
	status, err := s.Status(ctx)
	if err != nil {
		return err
	}
	voters := next.Voters()
	for _, cluster := range next.Clusters() {
		var down []string
		for _, seat := range cluster {
			if isDown(status, voters[seat].Name) {
				down = append(down, voters[seat].Name)
			}
		}
		if len(down) > cluster.F() {
			return fmt.Errorf("refused: that would leave a cluster of %s, of which %d must be up, and %s cannot be reached or cannot vote; restore or remove those first, or pass --force",
				plural(len(cluster), "validator"), cluster.Quorum(), strings.Join(down, ", "))
		}
	}
	return nil
}

// isDown also counts a validator that is connected and does not vote.
func isDown(status client.Status, name string) bool {
	if name == status.Name {
		return status.Seated && status.Role != membership.Validator.String()
	}
	return slices.ContainsFunc(status.Peers, func(p client.PeerStatus) bool {
		abstains := p.Role == membership.Validator.String() && p.Epoch == status.Epoch && !p.Voting
		return p.Name == name && (!p.Connected || abstains)
	})
}

func (s *session) forced() bool {
	force, _ := s.cmd.Flags().GetBool("force")
	return force
}

// checkCard refuses a member's card from before a rotation. Its node has destroyed those keys, and
// they may have been replaced because someone else has them.
func (s *session) checkCard(change membership.Change) error {
	hasCard := change.Kind == membership.RotateKeys || change.Kind == membership.AddMember
	if hasCard && s.KeysWereReplaced(change.Member) && !s.forced() {
		return fmt.Errorf("refused: that is an old card of %s, whose keys a rotation has replaced and its node has destroyed; "+
			"ask it for its member.json, or for the card from a new quorate member new-keys", change.Member.Name)
	}
	return nil
}

// warnOfWeakness says where a roster survives no failure, or fewer than the old one, which may be nil.
func warnOfWeakness(cmd *cobra.Command, old, next *membership.Roster) {
	for _, region := range next.FragileRegions() {
		warn(cmd, diagnosis.FragileRegion(region).Problem)
	}
	if len(next.FragileRegions()) > 0 {
		return
	}
	survivable, validators := survivableFailures(next), plural(len(next.Voters()), "validator")
	shrinks := old == nil || len(next.Voters()) < len(old.Voters())
	switch {
	case survivable == 0 && shrinks:
		warn(cmd, fmt.Sprintf("with %s no failure is survivable: if any one stops, nothing commits. It takes 4 to survive one", validators))
	case old != nil && survivable < survivableFailures(old):
		warn(cmd, fmt.Sprintf("with %s the network survives %s, and today it survives %d", validators, plural(survivable, "failure"), survivableFailures(old)))
	}
}

func survivableFailures(r *membership.Roster) int {
	least := len(r.Members)
	for _, cluster := range r.Clusters() {
		least = min(least, cluster.F())
	}
	return least
}
