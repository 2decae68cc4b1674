package sim

import (
	"context"
	"crypto/subtle"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica"
)

// CoverageRuns is the size from which a campaign must reach every rare path.
const CoverageRuns = 400

// Summary adds up the runs of a campaign.
type Summary struct {
	Runs     int                    `json:"runs"`
	Blocks   int                    `json:"blocks"`
	Accepted int                    `json:"accepted"`
	Marks    map[consensus.Mark]int `json:"rare_paths"`
	// Digest is the XOR of the runs' digests, whose order does not matter.
	Digest sig.Hash `json:"digest"`
}

// Campaign runs consecutive seeds from o.Seed on all cores, and stops at a
// failure. The error holds the command that replays it.
func Campaign(ctx context.Context, o Options, runs int, progress func(done int)) (Summary, error) {
	var (
		mu      sync.Mutex
		workers sync.WaitGroup
		next    int
		failed  *Report
		sum     = Summary{Marks: map[consensus.Mark]int{}}
	)
	take := func() (Options, bool) {
		mu.Lock()
		defer mu.Unlock()
		run := o
		run.Seed += uint64(next)
		next++
		return run, next <= runs && failed == nil && ctx.Err() == nil
	}
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for run, ok := take(); ok; run, ok = take() {
				report := Run(run)
				mu.Lock()
				sum.add(report)
				if report.Failure != nil && (failed == nil || report.Seed < failed.Seed) {
					failed = &report
				}
				progress(sum.Runs)
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	if failed != nil {
		return sum, fmt.Errorf("seed %d (%d validators, %s) failed %w\nreplay it with: %s",
			failed.Seed, failed.Nodes, failed.Scenario, failed.Failure, replayCommand(o, failed.Seed))
	}
	if err := ctx.Err(); err != nil || runs < CoverageRuns || o.Nodes > 0 {
		return sum, err
	}
	return sum, sum.covers(o.Protocol)
}

func replayCommand(o Options, seed uint64) string {
	command := fmt.Sprintf("quorate sim --protocol %s --seed %d --runs 1 --trace", o.Protocol.Name, seed)
	if o.Membership {
		command += " --membership"
	}
	if o.Nodes > 0 {
		command += fmt.Sprintf(" --nodes %d", o.Nodes)
	}
	return command
}

func (s *Summary) add(r Report) {
	s.Runs++
	subtle.XORBytes(s.Digest[:], s.Digest[:], r.Digest[:])
	s.Blocks += r.Blocks
	s.Accepted += r.Accepted
	for mark, n := range r.Marks {
		s.Marks[mark] += n
	}
}

// covers fails a campaign that passed without testing what it is for.
func (s *Summary) covers(protocol consensus.Protocol) error {
	shared := []consensus.Mark{
		replica.MarkCatchUp, replica.MarkSeal, replica.MarkTruncate, replica.MarkEpoch, replica.MarkSnapshot,
		replica.MarkPrune, replica.MarkRestore, markTornWrite, markEvidence, markLostVotes, markOldKeys,
		markClientRead, markOwnRead,
	}
	if (membership.Ordering{Protocol: protocol.Name}).RunsOn(membership.FirstRules()) {
		shared = append(shared, markUpgrade)
	}
	if protocol.Name == membership.Regional {
		shared = append(shared, markFaultyRegion)
	}
	missed := slices.DeleteFunc(slices.Concat(protocol.Marks, shared), func(m consensus.Mark) bool { return s.Marks[m] > 0 })
	if len(missed) > 0 {
		return fmt.Errorf("%d runs never reached these paths: %s", s.Runs, missed)
	}
	return nil
}
