package node_test

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"math/big"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/membership/fixture"
)

func TestMetrics(t *testing.T) {
	c := newCluster(t, 2)
	c.call(0, "PUT", "/v1/kv/k", "v").expect(200)
	c.call(0, "GET", "/v1/kv/none?stale=true", "").expect(404)
	c.call(0, "GET", "/metrics", "", "Authorization: none").expect(200, "\nquorate_height 1\n", "\nquorate_transactions_total 1\n",
		`quorate_peer_connected{peer="B",region="default"} 1`, `quorate_http_errors_total{code="not_found"} 1`, "quorate_vote_log_sync_seconds_count")
}

func TestAlertsUseOnlyMetricsThatExistFromTheStart(t *testing.T) {
	const path = "../packaging/alerts.yml"
	rules, err := os.ReadFile(path)
	fixture.Must(t, err)
	metrics := newCluster(t, 2).call(0, "GET", "/metrics", "").expect(200, `quorate_http_errors_total{code="timeout"} 0`).body
	names := regexp.MustCompile(`quorate_\w+`).FindAllString(string(rules), -1)
	for _, name := range names {
		if !regexp.MustCompile(`\n` + name + `[ {]`).MatchString(metrics) {
			t.Errorf("there is no metric %s", name)
		}
	}
	for _, code := range rpc.TroubleCodes {
		if !strings.Contains(string(rules), string(code)) {
			t.Errorf("no alert covers %s", code)
		}
	}
}

func writeCertificate(t *testing.T, path string) {
	public, private, err := ed25519.GenerateKey(nil)
	fixture.Must(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{"node.example"}, NotAfter: time.Now().Add(time.Hour)}
	cert, certErr := x509.CreateCertificate(nil, template, template, public, private)
	key, keyErr := x509.MarshalPKCS8PrivateKey(private)
	data := append(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})...)
	fixture.Must(t, errors.Join(certErr, keyErr, os.WriteFile(path, data, 0o600)))
}

func TestTLSAndProfilesAreOptIns(t *testing.T) {
	c := newCluster(t, 1)
	c.call(0, "GET", "/debug/pprof/heap", "").expect(404)
	c.stop(0)
	writeCertificate(t, c.homes[0].Path("api.pem"))
	c.settings = map[string]string{"tls_cert": "api.pem", "tls_key": "api.pem", "pprof": "true"}
	c.start(0)
	if !strings.HasPrefix(c.nodes[0].API(), "https://") {
		t.Errorf("the API is at %s", c.nodes[0].API())
	}
	c.call(0, "GET", "/debug/pprof/goroutine?debug=1", "").expect(200, "goroutine profile")
	c.call(0, "GET", "/debug/pprof/heap", "", "Authorization: none").expect(401)
	// The caller trusts only what the file holds now.
	writeCertificate(t, c.homes[0].Path("api.pem"))
	c.call(0, "PUT", "/v1/kv/k", "v").expect(200)
}

// With no quorum, calls pile up until the client has no room for more.
func TestABusyClientRefusesCleanly(t *testing.T) {
	c := newCluster(t, 2)
	db, err := client.Open(t.Context(), string(c.homes[0]), client.WithoutWaiting())
	fixture.Must(t, err)
	defer db.Close()
	c.stop(1)
	var callers sync.WaitGroup
	results := make(chan error, 10)
	for range cap(results) {
		callers.Go(func() {
			_, _, err := db.Txn(t.Context(), client.Txn{Then: []client.Op{client.Add("count", 1), client.Put("pad", make([]byte, 600<<10))}})
			results <- err
		})
	}
	for range 6 {
		if err := <-results; !errors.Is(err, client.ErrBusy) {
			t.Fatalf("got %v", err)
		}
	}
	c.start(1)
	callers.Wait()
	c.call(0, "GET", "/v1/kv/count", "").expect(200, "4")
}
