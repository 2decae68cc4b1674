package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/api/diagnosis"
	"github.com/quorate-net/quorate/membership"
)

func upgradeCommand() *cobra.Command {
	return proposing(&cobra.Command{
		Use: "upgrade", Short: "Propose or approve moving the network to the newest rules", Args: takes(0, 0),
		Long: `Propose or approve moving the network to the newest execution rules that this program
has. Every member must run a release that has them, so replace the programs first, one
node at a time. A network never goes back to older rules.`,
		Example: "  quorate upgrade --home acme",
	}, func([]string) (membership.Change, error) {
		return membership.UpgradeTo(membership.NewestRules()), nil
	})
}

// checkReleases refuses an upgrade that would stop a member. The ledger cannot know
// which programs they run, so this goes by what they have told the node.
func (s *session) checkReleases(change membership.Change) error {
	rules, isUpgrade := change.Upgrade()
	if !isUpgrade {
		return nil
	}
	ctx, cancel := s.call()
	defer cancel()
	status, err := s.Status(ctx)
	if err != nil {
		return err
	}
	older, unknown := diagnosis.Lacking(status, rules)
	if len(older) > 0 {
		return fmt.Errorf("refused: rules %d need quorate %s or later, which these members lack: %s; replace their programs first",
			rules.Version, rules.Release, strings.Join(older, ", "))
	}
	if force, _ := s.cmd.Flags().GetBool("force"); len(unknown) > 0 && !force {
		return fmt.Errorf("refused: rules %d need quorate %s or later, and %s has not heard which release these members run: %s; start them, or pass --force",
			rules.Version, rules.Release, status.Name, strings.Join(unknown, ", "))
	}
	return nil
}

// checkKeepsAccounts refuses an upgrade that would replace a client's account, which
// can happen only if that has the name by which a roster names its rules.
func checkKeepsAccounts(change membership.Change, roster *membership.Roster) error {
	if _, isUpgrade := change.Upgrade(); !isUpgrade {
		return nil
	}
	for _, account := range roster.ClientAccounts() {
		if account.Name == change.Account.Name {
			return fmt.Errorf("cannot %s: it needs the name of the account %s; remove that account and add it under another name", change, account.Name)
		}
	}
	return nil
}
