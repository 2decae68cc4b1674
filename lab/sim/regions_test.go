package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus/geobft"
	"github.com/quorate-net/quorate/ledger/kv"
)

func TestOnlySharesCrossRegions(t *testing.T) {
	sizes := []int{4, 7, 1}
	w := newWorld(geobft.Protocol, 1, sizes...)
	c := w.addClient("client")
	region := func(p *process) int { return int(w.decoders[0].Epoch.Committee.ClusterOf(slices.Index(w.procs, p))) }
	// copies counts each batch, as "share iSOURCE rROUND", by destination.
	copies := map[string][3]int{}
	w.net.tap = func(from, to *process, f *frame) {
		switch {
		case region(from) == region(to) || f.kind == "heartbeat":
		case f.kind == "share":
			batch, _, _ := strings.Cut(f.String(), " with")
			counts := copies[batch]
			counts[region(to)]++
			copies[batch] = counts
		default:
			t.Errorf("%s sent %s to another region", from.name, f)
		}
	}
	for _, p := range w.procs {
		p.boot()
	}
	w.runFor(10 * time.Millisecond)
	for i := range 60 {
		c.call(c.sign(c.body(kv.Txn{Then: []kv.Op{kv.Add("k", 1)}})), pick(w, w.procs...))
		w.runFor(time.Duration(i%7) * time.Millisecond)
	}
	w.runFor(10 * time.Second)
	if w.failure != nil || len(w.check.accepted) != 60 {
		t.Fatalf("%d requests were accepted: %v", len(w.check.accepted), w.failure)
	}
	rounds := int(w.procs[0].status().Committed.Round)
	if rounds < 10 || len(copies) != rounds*len(sizes) {
		t.Errorf("%d batches were shared in %d rounds", len(copies), rounds)
	}
	for source := range sizes {
		want := [3]int{2, 3, 1}
		want[source] = 0
		for round := 1; round <= rounds; round++ {
			if batch := fmt.Sprintf("share i%d r%d", source, round); copies[batch] != want {
				t.Errorf("%s went to %v replicas of each region, want %v", batch, copies[batch], want)
			}
		}
	}
}
