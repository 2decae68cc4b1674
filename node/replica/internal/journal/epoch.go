package journal

import "github.com/quorate-net/quorate/internal/codec"

// votingEpoch says where the replica may vote. The engine's records after it in the log belong to
// its epoch.
type votingEpoch struct {
	// number is that of the last epoch that was begun. The votes of earlier ones are forgotten.
	number uint64
	// lost is not zero if votes were lost. It is then a random number, which the ledger must
	// show for this member before the replica votes again.
	lost uint64
}

func (v votingEpoch) Encode(w *codec.Writer) {
	w.Byte(recordVotingEpoch)
	w.Uint(v.number)
	w.Uint(v.lost)
}

// resumeVotingEpoch takes an empty log for a lost one, unless the node is new.
//
// A validator without its log does not know what it has signed in the current epoch. So it votes
// again only in an epoch that began after the loss. It asks for one with a random number, and an
// epoch that shows that number cannot be older than this start.
func (j *Journal) resumeVotingEpoch() error {
	voting := votingEpoch{number: j.cfg.Epoch}
	if j.voting != nil {
		voting = *j.voting
	} else if j.cfg.RanBefore || j.cfg.Height > j.cfg.StartHeight {
		voting.lost = j.cfg.Unique
	}
	if j.log.LostRecords() {
		voting.lost = j.cfg.Unique
	}
	if j.cfg.AcceptLostVotes {
		voting.lost = 0
		if err := j.acceptShortLedger(); err != nil {
			return err
		}
	}
	if err := j.recordVotingEpoch(voting); err != nil {
		return err
	}
	return j.log.LossNoted()
}

// EnterEpoch reports whether the log lets the replica vote in an epoch. ready is the number that
// the epoch shows for this validator.
func (j *Journal) EnterEpoch(number, ready uint64) (mayVote bool, err error) {
	voting := *j.voting
	if voting.lost == ready {
		voting.lost = 0
	}
	if number > voting.number {
		// The log is about to forget the votes of the old epoch. If a power cut then took the ledger
		// back into that epoch, nothing would say what this validator had signed there.
		if err := j.cfg.Store.Sync(); err != nil {
			return false, err
		}
		voting.number = number
	}
	// A ledger that has fallen back into an earlier epoch must not vote there, as the log has
	// forgotten that epoch's votes.
	mayVote = voting.lost == 0 && voting.number == number
	return mayVote, j.recordVotingEpoch(voting)
}

// LostVotes returns the number that the ledger must show before the replica votes again, or zero
// if no votes were lost.
func (j *Journal) LostVotes() uint64 { return j.voting.lost }

func (j *Journal) recordVotingEpoch(voting votingEpoch) error {
	if j.voting != nil && *j.voting == voting {
		return nil
	}
	j.takeVotingEpoch(voting)
	j.log.Append(codec.Encode(voting))
	return j.log.Sync()
}

func (j *Journal) takeVotingEpoch(voting votingEpoch) {
	if j.voting != nil && j.voting.number != voting.number {
		j.unplayed = nil
	}
	j.voting = &voting
}

// NeededHeight is the height that the ledger must have before the replica votes.
//
// The votes for the blocks up to there were trimmed from the log. If damage or a restore takes
// the ledger back below it, an engine would take those rounds for open ones, and a faulty primary
// could have it vote there again, for other batches. So the replica first catches up without
// voting. Its later votes are all in the log, so it needs no new epoch.
func (j *Journal) NeededHeight() uint64 { return j.log.TrimmedHeight() }

func (j *Journal) acceptShortLedger() error {
	if j.cfg.Height >= j.NeededHeight() {
		return nil
	}
	return j.log.ForgetTrimmedHeight()
}
