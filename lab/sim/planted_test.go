package sim

import (
	"cmp"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// plantedBug is a change to the source that the simulator must catch. It exists
// only in a build that the test makes with -overlay, never in the program.
type plantedBug struct {
	name     string
	protocol string
	file     string
	// edits are pairs of old and new text, within functions.
	edits []string
	// caught matches the failure.
	caught string
	// script names a transcript to run in place of a campaign, for a bug that
	// needs too long a chain of accidents for a few hundred seeds.
	script string
	// test names a test to run in the same way, and in its directory if not this one.
	test, in string
}

const unsafe = "ledgers diverge|proven result was lost|out of order|is certified but does not follow|was certified|two certified e|stale read"

// Replicas that have executed different blocks may also just fail to certify any.
const split = "no progress|conflicting signatures|" + unsafe

var plantedBugs = []plantedBug{
	{
		name: "quorum of 2f+1", protocol: "poe", file: "internal/vote/committee.go", caught: "conflicting signatures|" + unsafe,
		edits: []string{"return n - faults(n)", "return 2*faults(n) + 1"},
	},
	{
		name: "send before fsync", protocol: "poe", file: "node/replica/step.go", caught: "conflicting signatures|" + unsafe,
		edits: []string{
			"if err := r.persist(out); err != nil {",
			"out.Sync = false\ndefer func() { r.stopOn(r.journal.Sync()) }()\nif err := r.persist(out); err != nil {",
		},
	},
	{
		name: "no rollback", protocol: "poe", file: "ledger/ledger.go", caught: split,
		edits: []string{"return b.Round >= round", "return false", "		l.speculative = nil\n", ""},
	},
	{
		name: "no deduplication", protocol: "poe", file: "ledger/execute.go", caught: "executed twice",
		edits: []string{"case found && record.Until >= e.block.Time:", "case found && record.Until < 0:"},
	},
	{
		name: "signatures are not checked", protocol: "poe", file: "internal/sig/checker.go", caught: "forged request|false evidence|" + unsafe,
		edits: []string{"if !verify(todo) {", "if false {"},
	},
	{
		name: "votes are not checked", protocol: "poe", file: "internal/vote/committee.go", caught: "false evidence|" + unsafe,
		edits: []string{"!scheme.Verify(c, cert, c.digest(cert.Statement))", "scheme == nil"},
	},
	{
		name: "catch-up trusts its peer", protocol: "poe", file: "node/replica/message/decoder.go", caught: unsafe,
		edits: []string{"err := block.Verify(epoch.Committee); err != nil", "err := block.Verify(epoch.Committee); false"},
	},
	{
		name: "vote log trimmed before the ledger is durable", protocol: "poe", file: "node/replica/internal/journal/journal.go", script: "log_outlives_ledger", caught: "no progress|" + unsafe,
		edits: []string{" || j.cfg.Store.Durable() < j.trimHeight", ""},
	},
	{
		name: "vote log is never trimmed", protocol: "poe", file: "node/replica/internal/journal/journal.go", caught: "unbounded vote log",
		edits: []string{"j.log.Trim(j.firstKept, j.trimHeight)", "nil"},
	},
	{
		name: "requests are not timed", protocol: "poe", file: "node/replica/forward.go", caught: "no progress",
		edits: []string{"r.engine.Suspect(now, starved)", "_ = starved"},
	},
	{
		name: "view change drops a certificate", protocol: "poe", file: "consensus/internal/core/viewchange.go", caught: unsafe,
		edits: []string{"for round := c.Decided() + 1;", "for round := c.Decided() + 2;"},
	},
	{
		name: "prepares are not persisted", protocol: "poe", file: "consensus/internal/core/record.go", caught: "conflicting signatures",
		edits: []string{
			"c.Out.Persist(roundRecord(recordPrepare, a, batch, s.stored(a.Digest) != nil))", "",
			"cert, batch, s.stored(cert.Digest) != nil", "cert, batch, false",
		},
	},
	{
		name: "votes outside the window are kept", file: "consensus/internal/core/slot.go",
		test: "TestVotesAreKeptOnlyInsideTheWindow", in: "consensus/internal/core", caught: "FAIL: TestVotesAreKept",
		edits: []string{" || round > c.floor+Window", ""},
	},
	{
		name: "proposals from the future are accepted", protocol: "poe", file: "consensus/engine.go", caught: "ledger time leaps",
		edits: []string{"now.Add(MaxClockLead)", "now.Add(3600 * MaxClockLead)"},
	},
	{
		name: "a validator votes without its vote log", protocol: "poe", file: "node/replica/internal/journal/epoch.go", script: "lost_vote_log", caught: "conflicting signatures",
		edits: []string{"j.cfg.RanBefore || j.cfg.Height > j.cfg.StartHeight", "false"},
	},
	{
		name: "execution goes on past the end of an epoch", protocol: "poe", file: "node/replica/decide.go", caught: split,
		edits: []string{"if r.ledger.Closed() {", "if false {"},
	},
	{
		name: "oldest certificate wins", protocol: "poe", file: "consensus/internal/core/plan.go", script: "certificates_from_two_views", caught: unsafe,
		edits: []string{"; !found || st.View > best.View", "; !found || st.View < best.View"},
	},
	{
		name: "entering a view erases certificates", protocol: "poe", file: "consensus/internal/core/viewchange.go", script: "evidence_outlives_rollback", caught: "holds=\\[\\]",
		edits: []string{"if s.Held != nil {", "if s.HeldIn(c.entered.view()) {"},
	},
	{
		name: "check-commit on a stale prefix", protocol: "poe", file: "consensus/poe/checkcommit.go", script: "prefix_of_the_same_view", caught: "check-commit v1 r2",
		edits: []string{"(sig.Hash{}) {\n\t\t\treturn", "(sig.Hash{}) {\n\t\t\tcontinue"},
	},
	{
		name: "commit without a prepare certificate", protocol: "pbft", file: "consensus/pbft/instance.go", caught: split,
		edits: []string{"in.Agree(now)\n", "in.Agree(now)\n\tif s := in.At(in.Floor() + 1); s != nil && s.Held != nil {\n\t\tin.CastSecondVote(s, s.Held.Digest)\n\t}\n"},
	},
	{
		name: "a pbft view change drops a certificate", protocol: "pbft", file: "consensus/internal/core/viewchange.go", script: "view_change", caught: `\+ .*plan=\[\]`,
		edits: []string{"for round := c.Decided() + 1;", "for round := c.Decided() + 2;"},
	},
	{
		name: "shares are not verified", protocol: "geobft", file: "consensus/geobft/message.go", caught: unsafe + "|conflicting signatures",
		edits: []string{"m.cert.Digest != m.batch.Digest", "false"},
	},
	{
		name: "each region executes its own batch first", protocol: "geobft", file: "consensus/geobft/engine.go", caught: unsafe,
		edits: []string{"entries[i] = merge.Entry", "entries[(i+int(e.own.id))%len(entries)] = merge.Entry"},
	},
	{
		name: "remote view changes can be replayed", protocol: "geobft", file: "consensus/geobft/remote.go", script: "replayed_request", caught: "in view 2",
		edits: []string{"m.number() < requester.handled", "m.number() < requester.handled && e.own.group.Has(from)", "ofThisView := round > e.viewFloor", "ofThisView := true"},
	},
	{
		name: "only the highest checkpoint bridges no-ops", protocol: "pbft", file: "consensus/internal/merge/checkpoint.go", test: "TestNoOpsThenPowerCut", caught: "no progress",
		edits: []string{"consider(r.cert)", "_ = r"},
	},
	{
		name: "a stop ignores the prepared rounds", protocol: "rcc", file: "consensus/internal/core/viewchange.go", caught: split,
		edits: []string{"|| round <= c.base {", "|| c.EndsPlan != nil {"},
	},
	{
		name: "each replica has its own order in a round", protocol: "rcc", file: "consensus/rcc/order.go", caught: split,
		edits: []string{"	shuffle(entries)\n", "	shuffle(entries[min(e.Self%2, len(entries)):])\n"},
	},
	{
		name: "a round is skipped before its stop is agreed", protocol: "rcc", file: "consensus/rcc/order.go", caught: split,
		edits: []string{"if in.Skipped(number) > 0 {", "if in.Skipped(number) > 0 || in.Stopping() && len(entries) > 0 {"},
	},
	{
		name: "a certified proposal is committed at once", protocol: "pvp", file: "consensus/pvp/chain.go", caught: split,
		edits: []string{"	c.slots[cert.View].cert = cert\n", "	c.slots[cert.View].cert, c.decided = cert, max(c.decided, cert.View)\n"},
	},
	{
		name: "the lock is ignored", protocol: "pvp", file: "consensus/pvp/propose.go",
		test: "TestVotingLocksAndOutlastsARestart", in: "consensus/pvp", caught: "FAIL: TestVotingLocks",
		edits: []string{"p.Round < c.lock", "false"},
	},
	{
		name: "syncs are not persisted", protocol: "pvp", file: "consensus/pvp/record.go", caught: "conflicting signatures",
		edits: []string{"c.Out.Persist(syncRecord(v, c.lock))", "c.Out.Sync = true"},
	},
	{
		name: "Zyzzyva's view change as published", file: "consensus/internal/core/plan.go",
		test: "TestAnOldCertificateDoesNotUndoAFastCommit", caught: unsafe,
		edits: []string{"(!found || st.View > best.View)", "(!found || !best.certified && st.View > best.View)"},
	},
	{
		name: "a view state leaves out its prepares", protocol: "zyzzyva", file: "consensus/internal/core/viewchange.go",
		script: "proven_without_a_certificate", caught: unsafe + `|plan=\[\]`,
		edits: []string{"c.FastPath && s.ownPrepare != nil", "false"},
	},
	{
		name: "n−f responses prove a result", protocol: "zyzzyva", file: "internal/vote/committee.go", caught: split,
		edits: []string{"if s.Kind == Response {", "if false {"},
	},
	{
		name: "votes die with the next leader", protocol: "hotstuff", file: "consensus/hotstuff/hotstuff.go", script: "one_of_four_dead", caught: `\+.*committed 0`,
		edits: []string{"if at.NextIsSkipped {", "if false {", "if !at.Certified(t.votedIn) {", "if false {"},
	},
	{
		name: "an engine's output outlives its epoch", file: "node/replica/epoch.go",
		test: "TestAnOldEnginesOutputIsNotSent", in: "node/replica", caught: "it has sent",
		edits: []string{"	r.out = consensus.Output{}\n", ""},
	},
	{
		name: "aggregates are not verified", protocol: "poe-linear", file: "internal/vote/committee.go", caught: "sent an invalid frame",
		edits: []string{" && c.VerifySigners(cert, 1) == nil", ""},
	},
	{
		name: "f+1 check-commits commit", protocol: "poe-linear", file: "consensus/poe/recovery.go", caught: "sent an invalid frame|" + unsafe,
		edits: []string{"round.nextRecoveryView = cert.View + 1", "round.nextRecoveryView = cert.View + 1\ne.Learn(cert)"},
	},
	{
		name: "a new-view's view states are not verified", file: "consensus/internal/core/newview.go", test: "TestAFalseNewView/forged", caught: "C or D signed check-commit",
		edits: []string{"r.summary.verify(committee, signed, r.share); err != nil", "r.summary.verify(committee, signed, r.share); false"},
	},
	{
		name: "a new-view need not show its commit", file: "consensus/internal/core/newview.go", test: "TestAFalseNewView/commit", caught: "C or D signed check-commit",
		edits: []string{"roundOf(m.commit) != decided ||", "decided < roundOf(m.commit) ||"},
	},
	{
		name: "no back-off", file: "consensus/internal/core/timers.go", test: "TestWritesCommitWhenOnlyTheEnginesMessagesAreSlow/^poe$", caught: "no progress",
		edits: []string{"min(max(c.failedViews-1, 0), maxDoublings)", "0"},
	},
	{
		name: "a prepare certificate passes for a commit", file: "consensus/geobft/message.go",
		test: "TestDecodingShares", in: "consensus/geobft", caught: "accepted: a prepare certificate",
		edits: []string{"VerifyKind(m.cert, vote.Commit)", "VerifyKind(m.cert, vote.Commit, vote.Prepare)"},
	},
	{
		name: "one signature certifies a share", file: "consensus/geobft/message.go",
		test: "TestDecodingShares", in: "consensus/geobft", caught: "accepted: one signature",
		edits: []string{"VerifyKind(m.cert, vote.Commit)", "VerifySigners(m.cert, 1)"},
	},
	{
		name: "a proposal's parent is not the one signed for", file: "consensus/pvp/message.go",
		test: "TestDecoding", in: "consensus/pvp", caught: "accepted: .*parent",
		edits: []string{" || m.Round != viewOf(m.parent)", ""},
	},
	{
		name: "fetched blocks are not synced", file: "node/replica/catchup.go",
		test: "TestFetchedBlocksAreOnDisk", in: "node/replica", caught: "the disk has 0",
		edits: []string{"if err := r.cfg.Store.Sync(); err != nil {", "if err := r.err; err != nil {"},
	},

	{
		name: "reads trust committed heights alone", protocol: "poe", file: "node/replica/barrier.go", caught: "stale read",
		edits: []string{"if round == 0 {", "if true {"},
	},
	{
		name: "a read waits only for its region's settled rounds", protocol: "geobft", file: "consensus/geobft/engine.go", caught: "stale read",
		edits: []string{"s.Settled != nil || e.Belongs(s)", "s.Settled != nil && len(s.Settled.Requests) > 0"},
	},
	{
		name: "a node reads after f+1 heights", file: "node/replica/reads.go",
		test: "TestWhichHeightsConfirmARead", in: "node/replica", caught: "one that is not reached",
		edits: []string{"reached >= r.cluster.Quorum()", "reached > r.cluster.F()"},
	},
	{
		name: "timers know nothing of size", protocol: "poe", file: "node/links/monitor.go", caught: "over the budget",
		edits: []string{"m.Transferring += transferring.all", "m.Transferring += 0"},
	},
	{
		name: "a slow primary stays in office", protocol: "poe", file: "node/replica/slowprimary.go", caught: "over the budget of time",
		edits: []string{"if record.Slow() {", "if false {"},
	},
	{
		name: "an expired request hides a good one", file: "node/replica/admit.go", test: "TestAClientDeposesNoPrimaryWithADecoy/^poe$", caught: "over the budget|never executes",
		edits: []string{"req.Expiry > e.Expiry && hasRoom", "false"},
	},
}

var planted = flag.Bool("planted", false, "build the simulator with the planted bugs, and require that each is caught")

func TestPlantedBugsAreCaught(t *testing.T) {
	if !*planted {
		t.Skip("takes minutes; run it with -planted")
	}
	built := t.TempDir()
	build := exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-ldflags=-s -w", "-overlay", overlay(t, plantedBugs), "-o", built, ".")
	for _, bug := range plantedBugs {
		if dir := "../../" + bug.in; bug.in != "" && !slices.Contains(build.Args, dir) {
			build.Args = append(build.Args, dir)
		}
	}
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	for _, bug := range plantedBugs {
		t.Run(bug.name, func(t *testing.T) {
			run := "^TestCampaign$/^" + bug.protocol + "$"
			if bug.script != "" {
				run = "^TestTranscripts$/^" + bug.protocol + "$/^" + bug.script + "$"
			}
			cmd := exec.CommandContext(t.Context(), filepath.Join(built, filepath.Base(cmp.Or(bug.in, "sim"))+".test"), "-test.run", cmp.Or(bug.test, run))
			if bug.in == "" {
				cmd.Args = append(cmd.Args, "-seeds=400")
			}
			// Otherwise a bug that forks the ledger might be caught only for being slow.
			if bug.in == "" && !strings.Contains(bug.caught, "budget") {
				cmd.Args = append(cmd.Args, "-budgets=false")
			}
			cmd.Env = append(os.Environ(), bugEnv+"="+bug.name)
			out, err := cmd.CombinedOutput()
			// A transcript prints what it expected first, and what it got after "found".
			_, found, isDiff := strings.Cut(string(out), "found:")
			if !isDiff {
				found = string(out)
			}
			line := regexp.MustCompile(".*(" + bug.caught + ").*").FindString(found)
			if err == nil || line == "" {
				t.Fatalf("not caught as %q:\n%s", bug.caught, out)
			}
			t.Log(strings.TrimSpace(line))
		})
	}
}
