package node_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership/fixture"
)

func TestHTTPKeys(t *testing.T) {
	c := newCluster(t, 4)
	put := c.call(1, "PUT", "/v1/kv/a%2F..%2F%2F%C3%A9%20b", "\xff\x00").expect(200)
	// A read at another node, at once, must see it.
	got := c.call(2, "GET", "/v1/kv/a/..//é%20b", "").expect(200)
	if got.body != "\xff\x00" || got.header.Get("ETag") != put.header.Get("ETag") {
		t.Errorf("got %q with ETag %s", got.body, got.header.Get("ETag"))
	}
	c.call(1, "PUT", "/v1/kv/b", "").expect(200)
	c.call(3, "GET", "/v1/kv?limit=1", "").expect(200, `"key":"a/..//é b","value_base64":"/wA=","version":1}],"next":"b"`)
	c.call(3, "GET", "/v1/kv?start=b&stale=true", "").expect(200, `{"items":[{"key":"b","value":"","version":2}],"next":""}`)
	c.call(0, "PUT", "/v1/kv/b", "x", `If-Match: "1"`).expect(412, "precondition_failed")
	c.call(0, "PUT", "/v1/kv/b", "x", "If-None-Match: *").expect(412)
	c.call(0, "DELETE", "/v1/kv/b", "", `If-Match: "2"`).expect(200)
	c.call(1, "GET", "/v1/kv/b", "").expect(404, "not_found")
	c.call(2, "GET", "/v1/history/b?limit=1", "").expect(200, `"account":"B","value":""}],"next":3`)
	c.call(2, "GET", "/v1/history/b?start=3", "").expect(200, `"account":"A","deleted":true}]}`)

	where := put.fields()
	c.call(2, "GET", "/v1/requests/"+where.Request, "").expect(200, `"status":"committed"`, `"succeeded":true`)
	c.call(2, "GET", "/v1/requests/"+strings.Repeat("0", 64), "").expect(200, `"status":"unknown"`)
	block := c.call(2, "GET", fmt.Sprint("/v1/blocks/", where.Height), "").expect(200, where.Request).fields()
	if parent := c.call(2, "GET", fmt.Sprint("/v1/blocks/", where.Height-1), "").fields(); parent.Hash != block.Parent {
		t.Errorf("the parent is %s, not %s", block.Parent, parent.Hash)
	}
	c.call(2, "GET", "/v1/members", "").expect(200, `"name":"D"`, `"role":"validator"`)
}

func TestHTTPErrors(t *testing.T) {
	c := newCluster(t, 1)
	c.call(0, "PUT", "/v1/kv/text", strings.Repeat("x", kv.MaxValue)).expect(200)
	ops := func(n int, op string) string { return `{"then": [` + strings.Repeat(op+",", n-1) + op + "]}" }
	for _, bad := range []struct {
		method, path, body, header string
		status                     int
		code                       string
	}{
		{"GET", "/v1/status", "", "Authorization: Bearer wrong", 401, "unauthorized"},
		{"GET", "/v1/nothing", "", "Authorization: ", 401, "unauthorized"},
		{"GET", "/v1/nothing", "", "", 404, "no_such_route"},
		{"POST", "/v1/kv/k", "", "", 405, "method_not_allowed"},
		{"PUT", "/v1/kv/", "", "", 400, "malformed"},
		{"PUT", "/v1/kv/k", "", "If-Match: yesterday", 400, "malformed"},
		{"GET", "/v1/kv?prefx=a", "", "", 400, "malformed"},
		{"GET", "/v1/kv?limit=-1", "", "", 400, "malformed"},
		{"GET", "/v1/kv/k?stale=maybe", "", "", 400, "malformed"},
		{"GET", "/v1/blocks/x", "", "", 400, "malformed"},
		{"GET", "/v1/blocks/999", "", "", 404, "not_found"},
		{"GET", "/v1/requests/x", "", "", 400, "malformed"},
		{"POST", "/v1/txn", "{", "", 400, "malformed"},
		{"POST", "/v1/txn", ops(1, `{"op": "add", "key": "text", "delta": 1}`), "", 400, "not_a_number"},
		{"POST", "/v1/txn", ops(2, `{"op": "add", "key": "n", "delta": 9223372036854775807}`), "", 400, "overflow"},
		{"PUT", "/v1/kv/" + strings.Repeat("k", kv.MaxKey+1), "", "", 413, "too_large"},
		{"PUT", "/v1/kv/k", strings.Repeat("x", kv.MaxValue+1), "", 413, "too_large"},
		{"POST", "/v1/txn", ops(kv.MaxOps+1, `{"op": "get", "key": "k"}`), "", 413, "too_large"},
		{"POST", "/v1/txn", ops(5, `{"op": "get", "key": "text"}`), "", 413, "too_large"},
	} {
		var headers []string
		if bad.header != "" {
			headers = append(headers, bad.header)
		}
		c.call(0, bad.method, bad.path, bad.body, headers...).expect(bad.status, `{"error":{"code":"`+bad.code+`"`)
	}
	c.call(0, "GET", "/v1/kv/n", "").expect(404)
	c.call(0, "GET", "/readyz", "", "Authorization: ").expect(200)
}

func TestIdempotencyKeySurvivesARestart(t *testing.T) {
	const add, key = `{"then": [{"op": "add", "key": "n", "delta": 1}]}`, "Idempotency-Key: order 17"
	c := newCluster(t, 4)
	var callers sync.WaitGroup
	bodies := make([]string, 8)
	for i := range bodies {
		callers.Go(func() { bodies[i] = c.call(1, "POST", "/v1/txn", add, key).body })
	}
	callers.Wait()
	c.stop(1)
	c.start(1)
	for _, body := range bodies {
		c.call(1, "POST", "/v1/txn", add, key).expect(200, body, `"value":"1"`)
	}
	c.call(1, "PUT", "/v1/kv/n", "other", key).expect(400, "idempotency_key_reused")
	c.call(1, "POST", "/v1/txn", add).expect(200, `"value":"2"`)
}

func TestFullPoolRefusesAndDropsNothing(t *testing.T) {
	c := newCluster(t, 4)
	c.stop(2)
	c.stop(3)
	fixture.Await(t, func() error {
		if r := c.call(1, "GET", "/readyz", ""); r.status != 503 || !strings.Contains(r.body, "missing C, D") {
			return fmt.Errorf("got %d %s", r.status, r.body)
		}
		return nil
	})
	var callers sync.WaitGroup
	responses := make([]response, 24)
	for i := range responses {
		callers.Go(func() { responses[i] = c.call(1, "PUT", fmt.Sprint("/v1/kv/", i), strings.Repeat("x", kv.MaxValue)) })
	}
	callers.Wait()
	refused := 0
	for _, r := range responses {
		if r.status == http.StatusTooManyRequests {
			refused++
		} else {
			c.call(1, "GET", "/v1/requests/"+r.expect(503, "no quorum").fields().Error.Request, "").expect(200, "pending")
		}
	}
	if refused == 0 || refused == len(responses) {
		t.Fatalf("%d of %d calls were refused", refused, len(responses))
	}
	c.start(2)
	fixture.Await(t, func() error {
		if body := c.call(1, "GET", "/v1/status", "").body; !strings.Contains(body, `"pending":0`) {
			return fmt.Errorf("still pending: %s", body)
		}
		return nil
	})
	for i, r := range responses {
		if found := c.call(1, "HEAD", fmt.Sprint("/v1/kv/", i, "?stale=true"), "").status == 200; found == (r.status == http.StatusTooManyRequests) {
			t.Errorf("call %d was answered %d, and its key exists: %v", i, r.status, found)
		}
	}
}
