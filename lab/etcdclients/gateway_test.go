package etcdclients

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
)

func expectError(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s gives %v, want %v", what, got, want)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func TestAGatewayKeepsToItsAccountsRights(t *testing.T) {
	t.Parallel()
	n, address, ctx := newNetwork(t), freeAddress(t), t.Context()
	n.gateway(address, n.account("shop", "--write", "orders/", "--read", "prices/"))
	admin, shop := connect(t, n.Etcd), connect(t, address)
	lease, err := admin.Grant(ctx, 600)
	must(t, err)
	must(t, errorOf(admin.Put(ctx, "secret", "hidden", clientv3.WithLease(lease.ID))))
	must(t, errorOf(admin.Put(ctx, "prices/tea", "3")))
	must(t, errorOf(shop.Put(ctx, "orders/1", "tea")))

	for what, err := range map[string]error{
		"a put":           errorOf(shop.Put(ctx, "prices/tea", "0")),
		"a get":           errorOf(shop.Get(ctx, "secret")),
		"a past get":      errorOf(shop.Get(ctx, "s", clientv3.WithPrefix(), clientv3.WithRev(2))),
		"a wider delete":  errorOf(shop.Delete(ctx, "order", clientv3.WithPrefix())),
		"a comparison":    errorOf(shop.Txn(ctx).If(clientv3.Compare(clientv3.Value("secret"), "=", "hidden")).Commit()),
		"a put and a get": errorOf(shop.Txn(ctx).Then(clientv3.OpPut("orders/2", ""), clientv3.OpGet("secret")).Commit()),
	} {
		expectError(t, what, err, rpctypes.ErrPermissionDenied)
	}
	expectError(t, "revoking another's lease", errorOf(shop.Revoke(ctx, lease.ID)), rpctypes.ErrLeaseNotFound)
	expectError(t, "using another's lease", errorOf(shop.Put(ctx, "orders/1", "", clientv3.WithLease(lease.ID))), rpctypes.ErrLeaseNotFound)
	refused := <-shop.Watch(ctx, "secret")
	contains(t, fmt.Sprint(refused.Err()), "permission denied")
	if all, err := shop.Get(ctx, "", clientv3.WithPrefix()); err != nil || all.Count != 2 {
		t.Errorf("all keys are %v, %v", all, err)
	}
	if first := <-shop.Watch(ctx, "", clientv3.WithPrefix(), clientv3.WithRev(1)); string(first.Events[0].Kv.Key) != "prices/tea" {
		t.Errorf("the first event is %v", first.Events[0])
	}
	must(t, errorOf(shop.Compact(ctx, 4)))
	expectError(t, "its own read of the past", errorOf(shop.Get(ctx, "orders/1", clientv3.WithRev(3))), rpctypes.ErrCompacted)
	must(t, errorOf(admin.Get(ctx, "secret", clientv3.WithRev(2))))
}

func TestWatchesFollowAChangeOfRights(t *testing.T) {
	t.Parallel()
	n, address, ctx := newNetwork(t), freeAddress(t), t.Context()
	n.gateway(address, n.account("shop", "--read", "a"))
	admin, shop := connect(t, n.Etcd), connect(t, address)
	onA := shop.Watch(ctx, "a", clientv3.WithRev(2))
	for _, key := range []string{"b", "a"} {
		must(t, errorOf(admin.Put(ctx, key, "")))
	}
	<-onA
	n.setRights("shop", "--read", "b")
	must(t, errorOf(admin.Put(ctx, "b", "")))
	var revisions []int64
	for all := shop.Watch(ctx, "", clientv3.WithPrefix(), clientv3.WithRev(2)); !slices.Contains(revisions, 4); {
		for _, event := range (<-all).Events {
			revisions = append(revisions, event.Kv.ModRevision)
		}
	}
	if !slices.Equal(revisions, []int64{2, 4}) {
		t.Errorf("with the new rights a watch gives the revisions %v", revisions)
	}
	if got, open := <-onA; open && !got.Canceled {
		t.Errorf("the watch that has lost its right gives %v", got)
	}
}

func TestALeaseEndsOnAnotherGatewayAndNeverEarly(t *testing.T) {
	t.Parallel()
	const ttl = 2
	n, address, ctx := newNetwork(t), freeAddress(t), t.Context()
	kill := n.gateway(address, n.Client)
	holder, other := connect(t, address), connect(t, n.Etcd)
	lease, err := holder.Grant(ctx, ttl)
	must(t, err)
	var last *clientv3.PutResponse
	for _, key := range []string{"k/1", "k/2", "k/native"} {
		last, err = holder.Put(ctx, key, "", clientv3.WithLease(lease.ID))
		must(t, err)
	}
	n.quorate("put", "k/native", "stays")
	events := other.Watch(ctx, "k/", clientv3.WithPrefix(), clientv3.WithRev(last.Header.Revision+2))

	// On a machine that stalls, the lease may rightly end between two renewals.
	var renewed time.Time
	for began := time.Now(); time.Since(began) < 2*ttl*time.Second; {
		sent := time.Now()
		if _, err := holder.KeepAliveOnce(ctx, lease.ID); err != nil {
			break
		}
		renewed = sent
	}
	kill()
	ended := <-events
	if lived := time.Since(renewed); lived < ttl*time.Second || len(ended.Events) != 2 {
		t.Errorf("%v after the last renewal come %v", lived, ended.Events)
	}
	contains(t, n.quorate("get", "k/native"), "stays")
}

func TestWithoutAQuorumStreamsThatRequireALeaderEnd(t *testing.T) {
	t.Parallel()
	n, ctx := newNetwork(t), t.Context()
	c := connect(t, n.Etcd)
	strict, patient := c.Watch(clientv3.WithRequireLeader(ctx), "k", clientv3.WithCreatedNotify()), c.Watch(ctx, "k", clientv3.WithCreatedNotify())
	<-strict
	<-patient
	n.quorate("testnet", "kill", "node2")
	n.quorate("testnet", "kill", "node3")
	ended := <-strict
	expectError(t, "the watch", ended.Err(), rpctypes.ErrNoLeader)
	if status, err := c.Status(ctx, n.Etcd); err != nil || status.Leader != 0 || len(status.Errors) == 0 {
		t.Errorf("the status is %v, %v", status, err)
	}
	n.quorate("testnet", "start", "node3")
	n.quorate("put", "k", "back", "--timeout", "1m")
	if got := <-patient; len(got.Events) != 1 {
		t.Errorf("the other watch gives %v", got)
	}
}

func TestRangesAndRevisionsThatExceedAPage(t *testing.T) {
	t.Parallel()
	const keys = 12
	c, ctx := connect(t, newNetwork(t).Etcd), t.Context()
	for i := range keys {
		must(t, errorOf(c.Put(ctx, fmt.Sprintf("k/%02d", i), strings.Repeat("x", 1<<20))))
	}
	events := c.Watch(ctx, "k/", clientv3.WithPrefix(), clientv3.WithPrevKV(), clientv3.WithRev(keys+2))
	must(t, errorOf(c.Delete(ctx, "k/", clientv3.WithPrefix())))
	if deleted := (<-events).Events; len(deleted) != keys || len(deleted[keys-1].PrevKv.Value) != 1<<20 {
		t.Errorf("one revision came with %d events", len(deleted))
	}
	for _, limit := range []int64{0, 5} {
		then, err := c.Get(ctx, "k/", clientv3.WithPrefix(), clientv3.WithRev(keys+1), clientv3.WithLimit(limit))
		must(t, err)
		if then.Count != keys || int64(len(then.Kvs)) != cmp.Or(limit, keys) || then.More != (limit > 0) {
			t.Errorf("a limit of %d gives %d of %d keys", limit, len(then.Kvs), then.Count)
		}
	}
}

// The differential test leaves these transactions out, since etcd sends both changes.
func TestAPutThatAnOpenDeleteCoversGivesOneEvent(t *testing.T) {
	t.Parallel()
	c, ctx := connect(t, newNetwork(t).Etcd), t.Context()
	put, deleteOnward := clientv3.OpPut("k", "new"), clientv3.OpDelete("a", clientv3.WithFromKey())
	watch := c.Watch(ctx, "k", clientv3.WithRev(2), clientv3.WithPrevKV())
	for _, step := range []struct {
		ops          []clientv3.Op
		event, value string
	}{
		{[]clientv3.Op{clientv3.OpPut("k", "old")}, `PUT "old" at 2, version 1, after ""`, "old"},
		{[]clientv3.Op{put, deleteOnward}, `DELETE "" at 3, version 0, after "old"`, ""},
		{[]clientv3.Op{put, deleteOnward}, `DELETE "" at 4, version 0, after ""`, ""},
		{[]clientv3.Op{clientv3.OpPut("k", "old")}, `PUT "old" at 5, version 1, after ""`, "old"},
		{[]clientv3.Op{deleteOnward, put}, `PUT "new" at 6, version 1, after ""`, "new"},
	} {
		must(t, errorOf(c.Txn(ctx).Then(step.ops...).Commit()))
		var events []string
		for _, e := range (<-watch).Events {
			events = append(events, fmt.Sprintf("%v %q at %d, version %d, after %q", e.Type, e.Kv.Value, e.Kv.ModRevision, e.Kv.Version, valueOf(e.PrevKv)))
		}
		if !slices.Equal(events, []string{step.event}) {
			t.Errorf("the events are %s, want only %s", events, step.event)
		}
		got, err := c.Get(ctx, "k")
		must(t, err)
		if value := valueOf(got.Kvs...); value != step.value {
			t.Errorf("after %s the key has %q", step.event, value)
		}
	}
}

// valueOf returns "" if there is no key.
func valueOf(found ...*mvccpb.KeyValue) string {
	if len(found) == 0 || found[0] == nil {
		return ""
	}
	return string(found[0].Value)
}

func TestPrunedHistoryCountsAsCompacted(t *testing.T) {
	t.Setenv("QUORATE_RETAIN_BLOCKS", "20")
	c, ctx := connect(t, newNetwork(t).Etcd), t.Context()
	must(t, errorOf(c.Put(ctx, "old", "first")))
	await(t, func() error {
		must(t, errorOf(c.Put(ctx, "busy", "")))
		if _, err := c.Get(ctx, "old", clientv3.WithRev(2)); !errors.Is(err, rpctypes.ErrCompacted) {
			return fmt.Errorf("the first revision gives %w", err)
		}
		return nil
	})
	changed, err := c.Put(ctx, "old", "second")
	must(t, err)
	lost := <-c.Watch(ctx, "old", clientv3.WithRev(2))
	expectError(t, "a watch", lost.Err(), rpctypes.ErrCompacted)
	// The change that gave the old value is gone, and only a snapshot has it.
	got := <-c.Watch(ctx, "old", clientv3.WithRev(changed.Header.Revision), clientv3.WithPrevKV())
	if len(got.Events) != 1 || string(got.Events[0].PrevKv.Value) != "first" || lost.CompactRevision <= 2 {
		t.Errorf("got %v, after a compaction to %d", got, lost.CompactRevision)
	}
}

func TestBeyondLoopbackNeedsClientCertificates(t *testing.T) {
	t.Parallel()
	n, cert, address := newNetwork(t, "--nodes", "1"), newCertificate(t), freeAddress(t)
	secured := []string{"--tls-cert", cert.certFile, "--tls-key", cert.keyFile}
	for _, flags := range [][]string{nil, secured} {
		out, _ := n.command(filepath.Join(bin, "quorate-etcd"), append(flags, "--listen", "192.0.2.1:2379")...).CombinedOutput()
		contains(t, string(out), "--client-ca")
	}
	n.gateway(address, n.Client, append(secured, "--client-ca", cert.certFile)...)
	put := func(config *tls.Config, wait time.Duration) error {
		c, err := clientv3.New(clientv3.Config{Endpoints: []string{"https://" + address}, TLS: config, Logger: zap.NewNop()})
		must(t, err)
		defer c.Close()
		ctx, cancel := context.WithTimeout(t.Context(), wait)
		defer cancel()
		return errorOf(c.Put(ctx, "k", ""))
	}
	must(t, put(cert.config, time.Minute))
	for _, presented := range [][]tls.Certificate{nil, newCertificate(t).config.Certificates} {
		if put(&tls.Config{RootCAs: cert.config.RootCAs, Certificates: presented}, time.Second) == nil {
			t.Errorf("a client with %d certificates of its own has written", len(presented))
		}
	}
}

// BenchmarkEventLatency times a put, and its event at one of a thousand watches.
func BenchmarkEventLatency(b *testing.B) {
	c, ctx := connect(b, newNetwork(b).Etcd), b.Context()
	var watches []clientv3.WatchChan
	for i := range 1000 {
		watches = append(watches, c.Watch(ctx, fmt.Sprint(i), clientv3.WithCreatedNotify()))
		<-watches[i]
	}
	var puts, events time.Duration
	for i := 0; b.Loop(); i++ {
		began := time.Now()
		must(b, errorOf(c.Put(ctx, fmt.Sprint(i%1000), "")))
		puts += time.Since(began)
		<-watches[i%1000]
		events += time.Since(began)
	}
	b.ReportMetric(puts.Seconds()*1000/float64(b.N), "ms/put")
	b.ReportMetric(events.Seconds()*1000/float64(b.N), "ms/event")
}
