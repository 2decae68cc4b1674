package replica

import (
	"fmt"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

func TestAVoteLogWithAStrangeRecordIsRefused(t *testing.T) {
	for _, record := range [][]byte{{0xff}, append(codec.Encode(standing{}), 0)} {
		r := newRig(t)
		r.journal.Append(record)
		fixture.Must(t, r.journal.Sync())
		if _, err := Open(r.cfg); err == nil {
			t.Errorf("it opens with the record %x", record)
		}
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
