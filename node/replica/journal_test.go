package replica

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/votelog"
)

func TestAVoteLogWithAStrangeRecordIsRefused(t *testing.T) {
	unknownKind, paddedVotingEpoch := []byte{0xff}, []byte{3, 0, 0, 0}
	for _, record := range [][]byte{unknownKind, paddedVotingEpoch} {
		r := newRig(t)
		log, err := votelog.Open(r.cfg.Votes, LogOwner(r.epoch.Network, r.cfg.Self), func([]byte) error { return nil })
		fixture.Must(t, err)
		log.Append(record)
		fixture.Must(t, log.Sync())
		if _, err := Open(r.cfg); err == nil {
			t.Errorf("it opens with the record %x", record)
		}
	}
}

// fullDir takes no more bytes.
type fullDir struct{ votelog.MemDir }

func (fullDir) Append(string, []byte) error { return syscall.ENOSPC }

func TestAReplicaDoesNotOpenIfItCannotFinishARotation(t *testing.T) {
	r := newRig(t)
	r.stepAt(today)
	log, err := votelog.Open(r.cfg.Votes, LogOwner(r.epoch.Network, r.cfg.Self), func([]byte) error { return nil })
	fixture.Must(t, err)
	_, err = log.Rotate(nil)
	fixture.Must(t, err)
	cfg := r.cfg
	cfg.Votes = fullDir{cfg.Votes.(votelog.MemDir)}
	if _, err := Open(cfg); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("got %v", err)
	}
}

func TestEvidenceOutlastsACrash(t *testing.T) {
	r := newRig(t)
	r.out.Evidence = []consensus.Evidence{{}}
	r.stepAt(today)
	r.restart(t, r.cfg)
	if len(r.Status(today).Evidence) != 1 {
		t.Error("it is lost")
	}
}

func TestAnEpochIsOnDiskBeforeItsVotesAreForgotten(t *testing.T) {
	r := newRig(t)
	r.pass(membership.Change{Kind: membership.SetProtocol, Value: "pbft"})
	r.catchUpAt(t, today)
	r.stepAt(today)
	if r.epoch.Number != 1 || r.cfg.Store.Durable() != 1 {
		t.Errorf("it is in epoch %d, with %d blocks on disk", r.epoch.Number, r.cfg.Store.Durable())
	}
}

func TestNoEpochBeginsUnderUnknownRules(t *testing.T) {
	r := newRig(t)
	r.pass(membership.UpgradeTo(membership.Rules{Version: 99, Release: "9.1.0"}))
	r.catchUpAt(t, today)
	if _, err := r.Step(today); !strings.Contains(fmt.Sprint(err), "quorate 9.1.0") {
		t.Errorf("got %v", err)
	}
}
