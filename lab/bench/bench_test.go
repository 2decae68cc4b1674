package bench

import (
	"context"
	"fmt"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/quorate-net/quorate/client"
)

func TestParseWorkload(t *testing.T) {
	w, err := ParseWorkload([]byte("\xef\xbb\xbf# scans\r\nRecordCount = 50\r\nreadproportion=0\r\nscanproportion: 0.95\r\n\r\nrequestdistribution latest\r\n"))
	if err != nil || w.Records != 50 || w.Fields != 10 || w.Requests != latest || w.Mix != [kinds]float64{update: 0.05, scan: 0.95} {
		t.Errorf("got %+v, %v", w, err)
	}
	for text, want := range map[string]string{
		"\nrecordcont=1": `line 2: unknown property "recordcont"; did you mean "recordcount"?`, "fieldcount=0": "from 1 to 1000",
		"readproportion=NaN": "from 0 to 1", "requestdistribution=hotspot": "uniform or zipfian or latest", "# nothing": "no property",
		"readproportion=0\nupdateproportion=0": "all proportions are zero",
	} {
		if _, err := ParseWorkload([]byte(text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func TestZipfGivesEachRankItsShare(t *testing.T) {
	const n, draws = 500_000, 100_000
	z, below := newZipf(n, 0.9), map[int]float64{1: 0, 100: 0, 10_000: 0, n: 0}
	for i := range draws {
		for limit := range below {
			if z.rank(float64(i)/draws) < limit {
				below[limit] += 1.0 / draws
			}
		}
	}
	mass := func(ranks int) (sum float64) {
		for rank := range ranks {
			sum += math.Pow(float64(rank+1), -0.9)
		}
		return sum
	}
	for limit, got := range below {
		if want := mass(limit) / mass(n); math.Abs(got-want) > 0.015 {
			t.Errorf("the first %d ranks get %.3f, want %.3f", limit, got, want)
		}
	}
}

func TestLatestNeverChoosesAnUnfinishedInsert(t *testing.T) {
	w := Papers()
	w.Records, w.Requests = 3, latest
	records := newTable(w)
	for _, step := range [][2]int{{4, 2}, {3, 4}} {
		records.noteStored([]int{step[0]})
		newest := 0
		for range 200 {
			newest = max(newest, records.choose())
		}
		if newest != step[1] {
			t.Errorf("after insert %d, the newest record chosen is %d", step[0], newest)
		}
	}
}

// These run on virtual time.

func TestFixedRateShowsAStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		r := Options{WarmUp: time.Second, Duration: 10 * time.Second, OpsPerTxn: 10, Rate: 1000, Progress: func(string) {}}.measure(t.Context(), func(context.Context) error {
			if at := time.Since(began); at >= 5*time.Second && at < 7*time.Second {
				time.Sleep(7*time.Second - at)
			}
			return nil
		})
		if math.Abs(r.OpsPerSec-1000) > 2 || r.P50 > 1 || math.Abs(r.P90-1000) > 20 || math.Abs(r.LongestPause-2000) > 20 {
			t.Errorf("got %+v", r)
		}
	})
}

func TestOnlySuccessesCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		calls := 0
		r := Options{Workload: Workload{Operations: 10}, OpsPerTxn: 1, Callers: 1, Progress: func(string) {}}.measure(t.Context(), func(context.Context) error {
			time.Sleep(time.Second)
			calls++
			return []error{nil, client.ErrBusy, client.ErrClosed}[calls%3]
		})
		if r.Ops != 10 || r.Refused != 10 || r.Errors != 10 || r.Seconds != 30 {
			t.Errorf("got %+v", r)
		}
	})
}
