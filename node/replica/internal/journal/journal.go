// Package journal is a replica's vote log: what its records mean, in which epoch it lets the
// replica vote, and when its old segments may go. Package votelog has the files beneath.
//
// The log has one purpose. A validator that restarts must never sign something that contradicts
// what it signed before, since that would make it one of the f faulty.
package journal

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/node/votelog"
)

const defaultSegmentBytes = 8 << 20

// The first byte of a record.
const (
	recordEngine      = 1
	recordEvidence    = 2
	recordVotingEpoch = 3
)

// Config is what a journal is opened with.
type Config struct {
	Dir votelog.Dir
	// Owner ties the log to one member of one network.
	Owner sig.Hash
	// Store holds the ledger, which stands in for the records that are trimmed.
	Store store.Store
	// SegmentBytes is the size at which a new segment begins. Zero means 8 MiB.
	SegmentBytes int

	// Epoch and Height are the ledger's.
	Epoch, Height uint64
	// StartHeight is the ledger's height when the network began. It is zero except after a recovery.
	StartHeight uint64
	// RanBefore says that an empty log is a lost one.
	RanBefore bool
	// Unique is a random number, new at each start and never zero.
	Unique uint64
	// AcceptLostVotes is the operator's leave to vote although votes were lost.
	AcceptLostVotes bool
}

// Journal is the vote log of one replica.
type Journal struct {
	cfg Config
	log *votelog.Log

	// voting is nil only while the log is empty.
	voting *votingEpoch
	// unplayed holds the engine's records until there is an engine for their epoch.
	unplayed [][]byte
	evidence []Evidence

	// Each segment begins with a summary, which stands in for all earlier records. summaryBytes is
	// the size of the last one.
	summaryBytes int
	// The segments before firstKept can go once the ledger is durable up to trimHeight. It is
	// zero if there are none.
	firstKept, trimHeight uint64
}

// Open reads the log, which may be empty.
func Open(cfg Config) (j *Journal, err error) {
	j = &Journal{cfg: cfg}
	j.log, err = votelog.Open(cfg.Dir, cfg.Owner, j.read)
	if err != nil {
		return nil, err
	}
	return j, j.resumeVotingEpoch()
}

func (j *Journal) read(record []byte) error {
	r := codec.NewReader(record)
	switch r.Byte() {
	case recordEngine:
		j.unplayed = append(j.unplayed, r.Rest())
	case recordEvidence:
		j.keepEvidence(readEvidence(r))
	case recordVotingEpoch:
		j.takeVotingEpoch(votingEpoch{number: r.Uint(), lost: r.Uint()})
	default:
		r.Fail("unknown kind of record")
	}
	return r.Finish()
}

// Replay hands a new engine the records of its epoch.
func (j *Journal) Replay(replay func(record []byte) error) error {
	for _, record := range j.unplayed {
		if err := replay(record); err != nil {
			return fmt.Errorf("the vote log in %s is damaged: %w", j.cfg.Dir.Path(""), err)
		}
	}
	j.unplayed = nil
	return nil
}

// Append adds an engine's records. They are durable after the next Sync.
func (j *Journal) Append(records [][]byte) {
	for _, record := range records {
		j.log.Append([]byte{recordEngine}, record)
	}
}

// Sync makes all that was appended durable, with one fsync.
func (j *Journal) Sync() error { return j.log.Sync() }

// Snapshotter returns records that stand in for all that it has persisted so far.
type Snapshotter interface{ Snapshot() [][]byte }

// Truncate begins a new segment when the last is full, and removes the old ones when it can. It
// takes the height of the ledger, and the engine if there is one.
//
// The ledger reaches the disk later than the log. Until it has, the old segments hold the only
// durable copy of the recent blocks. Without them a power cut would lose blocks for which this
// validator has signed results.
func (j *Journal) Truncate(height uint64, engine Snapshotter) (trimmed bool, err error) {
	full := j.log.Size() > 2*j.summaryBytes+cmp.Or(j.cfg.SegmentBytes, defaultSegmentBytes)
	if full && j.firstKept == 0 {
		if err := j.rotate(height, engine); err != nil {
			return false, err
		}
	}
	if j.firstKept == 0 || j.cfg.Store.Durable() < j.trimHeight {
		return false, nil
	}
	err = j.log.Trim(j.firstKept, j.trimHeight)
	j.firstKept = 0
	return true, err
}

// FinishRotation begins a new segment if old ones are still there. A crash may have torn the summary
// that begins the last one. New records would then depend on segments that are about to be removed.
func (j *Journal) FinishRotation(height uint64, engine Snapshotter) error {
	if j.log.Segments() == 1 {
		return nil
	}
	return j.rotate(height, engine)
}

func (j *Journal) rotate(height uint64, engine Snapshotter) (err error) {
	engineRecords := j.unplayed
	if engine != nil {
		engineRecords = engine.Snapshot()
	}
	records := [][]byte{codec.Encode(j.voting)}
	for _, record := range engineRecords {
		records = append(records, slices.Concat([]byte{recordEngine}, record))
	}
	for _, e := range j.evidence {
		records = append(records, codec.Encode(e))
	}
	j.firstKept, err = j.log.Rotate(records)
	j.summaryBytes, j.trimHeight = j.log.Size(), height
	return err
}
