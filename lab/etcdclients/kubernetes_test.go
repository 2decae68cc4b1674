package etcdclients

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
)

func (s *apiServer) expectSame(what string, got, want []object) {
	s.tb.Helper()
	if !slices.EqualFunc(got, want, func(a, b object) bool { return a.String() == b.String() && a.Data["v"] == b.Data["v"] }) {
		s.tb.Fatalf("%s has %v, want %v", what, got, want)
	}
}

func (s *apiServer) checkSingleObject(space string) {
	path := s.namespace(space)
	first := s.create(path, "a", strings.Repeat("x", 1<<20))
	s.expect(http.StatusConflict, http.MethodPost, path, configMap("a", "", ""))
	second := s.update(http.StatusOK, path, first, strings.Repeat("y", 1<<20))
	s.update(http.StatusConflict, path, first, "stale")
	s.expectSame("a get and a list", append(s.get(path).Items, s.get(path+"/a")), []object{second, second})
	s.remove(path, "a")
	s.expect(http.StatusNotFound, http.MethodGet, path+"/a", "")
}

// checkPages changes what the later pages hold, between any two.
func (s *apiServer) checkPages(space string, midway func()) {
	path, now := s.namespace(space), map[string]object{}
	sorted := func() []object {
		return slices.SortedFunc(maps.Values(now), func(a, b object) int { return strings.Compare(a.Metadata.Name, b.Metadata.Name) })
	}
	name := func(i int) string { return fmt.Sprintf("m%02d", i) }
	for i := range 30 {
		now[name(i)] = s.create(path, name(i), "old")
	}
	left, token := sorted(), ""
	for turn := 0; len(left) > 0; turn++ {
		page, size := s.get(path+"?limit=7&continue="+url.QueryEscape(token)), min(7, len(left))
		s.expectSame("a page", page.Items, left[:size])
		left, token = left[size:], page.Metadata.Continue
		if page.Metadata.RemainingItemCount != len(left) || (token == "") != (len(left) == 0) {
			s.tb.Fatalf("with %d objects left, a page says %+v", len(left), page.Metadata)
		}
		if turn == 1 {
			midway()
		}
		updated, deleted, replaced := name(29-3*turn), name(28-3*turn), name(27-3*turn)
		now[updated] = s.update(http.StatusOK, path, now[updated], "new")
		s.remove(path, deleted)
		delete(now, deleted)
		s.remove(path, replaced)
		now[replaced], now[updated+"-added"] = s.create(path, replaced, "new"), s.create(path, updated+"-added", "new")
	}
	s.expectSame("a new list", s.get(path).Items, sorted())
}

func (s *apiServer) checkWatch(space string, midway func()) {
	path := s.namespace(space)
	start := s.create(path, "before", "unseen").Metadata.ResourceVersion
	var want []string
	live := func(name string) {
		first := s.create(path, name, "one")
		second := s.update(http.StatusOK, path, first, "two")
		s.remove(path, name)
		want = append(want, "ADDED "+first.String(), "MODIFIED "+second.String(), "DELETED "+name+"@")
	}
	var next func() kubeEvent
	for i := range 20 {
		switch i {
		case 8:
			next = s.watch(path, start)
		case 12:
			midway()
		}
		live(fmt.Sprint("m", i))
	}
	for i, event := range want {
		got := next()
		if !strings.HasPrefix(got.Type+" "+got.Object.String(), event) || got.Type == "DELETED" && got.Object.Data["v"] != "two" {
			s.tb.Fatalf("event %d is %v, want %s", i, got, event)
		}
		if i == len(want)/3 {
			next = s.watch(path, got.Object.Metadata.ResourceVersion)
		}
	}
}

// checkProgress lists after a write to another resource, for which the cache needs a progress notification.
func (s *apiServer) checkProgress() {
	s.get(s.namespace("progress"))
	metrics, err := s.call(http.StatusOK, http.MethodGet, "/metrics", "")
	must(s.tb, err)
	reads := regexp.MustCompile(`(?m)^apiserver_watch_cache_consistent_read_total\{fallback="(\w+)".*resource="configmaps"`).FindAllSubmatch(metrics, -1)
	if len(reads) != 1 || string(reads[0][1]) != "false" {
		s.tb.Errorf("the cache's consistent reads are %q", reads)
	}
}

func (s *apiServer) checkEventExpires(midway func()) {
	s.namespace("expiry")
	const events = "/api/v1/namespaces/expiry/events"
	began := time.Now()
	made := s.expect(http.StatusCreated, http.MethodPost, events, `{"metadata": {"name": "e"}, "involvedObject": {"kind": "Pod", "namespace": "expiry", "name": "p"}}`)
	next := s.watch(events, made.Metadata.ResourceVersion)
	midway()
	if event := next(); event.Type != "DELETED" || time.Since(began) < eventTTL-time.Second {
		s.tb.Errorf("after %v comes %v", time.Since(began), event)
	}
}

const widgets = "/apis/tests.example/v1/namespaces/default/widgets"

func (s *apiServer) checkCustomResource() {
	s.expect(http.StatusCreated, http.MethodPost, "/apis/apiextensions.k8s.io/v1/customresourcedefinitions", `{"metadata": {"name": "widgets.tests.example"},
		"spec": {"group": "tests.example", "scope": "Namespaced", "names": {"plural": "widgets", "kind": "Widget"}, "versions": [{"name": "v1",
		"served": true, "storage": true, "schema": {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": true}}}]}}`)
	s.awaitStatus(widgets, http.StatusOK)
	widget := func(version, value string) string {
		return `{"apiVersion": "tests.example/v1", "kind": "Widget", ` + configMap("w", version, value)[1:]
	}
	first := s.expect(http.StatusCreated, http.MethodPost, widgets, widget("", "one")).Metadata.ResourceVersion
	second := s.expect(http.StatusOK, http.MethodPut, widgets+"/w", widget(first, "two"))
	s.expect(http.StatusConflict, http.MethodPut, widgets+"/w", widget(first, "stale"))
	s.expectSame("the widgets", s.get(widgets).Items, []object{second})
}

// createMany returns how many ConfigMaps eight callers have made in a second.
func (s *apiServer) createMany(space string, count int, midway func()) (rate float64) {
	path, began := s.namespace(space), time.Now()
	var callers errgroup.Group
	callers.SetLimit(8)
	for i := range count {
		callers.Go(func() error {
			_, err := s.call(http.StatusCreated, http.MethodPost, path, configMap(fmt.Sprint("m", i), "", strings.Repeat("x", 256)))
			return err
		})
		if i == count/2 {
			midway()
		}
	}
	must(s.tb, callers.Wait())
	rate = float64(count) / time.Since(began).Seconds()
	versions := map[string]bool{}
	for _, item := range s.get(path).Items {
		versions[item.Metadata.ResourceVersion] = true
	}
	if len(versions) != count {
		s.tb.Errorf("%d ConfigMaps have %d resource versions", count, len(versions))
	}
	return rate
}

func (s *apiServer) stored() []object {
	s.awaitStatus(widgets, http.StatusOK)
	return append(s.get("/api/v1/configmaps?fieldSelector=metadata.namespace!=kube-system").Items, s.get(widgets).Items...)
}

func (s *apiServer) checkCompaction() {
	before, path := s.stored(), s.namespace("compacted")
	earlier := s.create(path, "a", "one").Metadata.ResourceVersion
	s.remove(path, "a")
	old := s.get(path).Metadata.ResourceVersion
	s.namespace("compacted-later")
	s.awaitStatus(path+"?resourceVersionMatch=Exact&resourceVersion="+old, http.StatusGone)
	if event := s.watch(path, earlier)(); event.Object.Code != http.StatusGone {
		s.tb.Errorf("a watch from a compacted revision gives %v", event)
	}
	s.expectSame("a list after compaction", s.stored(), before)
}

func TestKubeAPIServer(t *testing.T) {
	requireProgram(t, "kube-apiserver")
	for _, kills := range []bool{false, true} {
		t.Run(fmt.Sprint("killing the primary: ", kills), func(t *testing.T) {
			n := newNetwork(t)
			checkKubernetes(t, n, n.disturbance(kills))
		})
	}
}

// disturbance returns what kills the primary, once the one that it killed before has caught up.
func (n *network) disturbance(kills bool) func() {
	var dead string
	return func() {
		if !kills {
			return
		}
		if dead != "" {
			n.quorate("testnet", "up", "--detach")
		}
		dead = n.primary()
		n.quorate("testnet", "kill", dead)
	}
}

// checkKubernetes starts the server three times. The second has no watch cache, which would answer later pages
// and old watches itself, and so hide a wrong store. The third compacts.
func checkKubernetes(t *testing.T, n *network, midway func()) {
	endpoints := []string{"http://" + n.Etcd}
	s := startAPIServer(t, endpoints)
	s.checkProgress()
	s.createMany("many", 500, midway)
	s.checkSingleObject("single")
	s.checkPages("paged", midway)
	s.checkWatch("watched", midway)
	s.checkEventExpires(midway)
	s.checkCustomResource()
	before := s.stored()
	s.kill()

	s = startAPIServer(t, endpoints, "--watch-cache=false")
	s.expectSame("a list after a restart", s.stored(), before)
	s.checkSingleObject("single-direct")
	s.checkPages("paged-direct", midway)
	s.checkWatch("watched-direct", midway)
	s.kill()

	startAPIServer(t, endpoints, "--watch-cache=false", "--etcd-compaction-interval=2s").checkCompaction()
}

// BenchmarkConfigMaps lets the two systems take turns, so that a machine which drifts affects both alike.
func BenchmarkConfigMaps(b *testing.B) {
	ours, theirs := startAPIServer(b, []string{"http://" + newNetwork(b).Etcd}), startAPIServer(b, startEtcd(b, 3))
	var ourRates, theirRates []float64
	for b.Loop() {
		space := fmt.Sprint("run", len(ourRates))
		ourRates, theirRates = append(ourRates, ours.createMany(space, 1000, func() {})), append(theirRates, theirs.createMany(space, 1000, func() {}))
	}
	median := func(rates []float64) float64 { return slices.Sorted(slices.Values(rates))[len(rates)/2] }
	b.ReportMetric(median(ourRates), "quorate/s")
	b.ReportMetric(median(theirRates), "etcd/s")
	b.ReportMetric(median(ourRates)/median(theirRates), "ratio")
}
