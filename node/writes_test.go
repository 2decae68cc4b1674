package node_test

import (
	"fmt"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

func TestAWriteDoesWhatWasAskedOrIsRefused(t *testing.T) {
	onBothServers(t, func(_ *testing.T, c *cluster, server int) {
		c.call(server, "PUT", "/v1/kv/page", "kept").expect(200)
		const overwrite = `{"then": [{"op": "put", "key": "page", "value": "other"}]}`
		for _, bad := range []struct{ call, body, header, says string }{
			{"PUT /v1/kv/page?cas=999", "other", "", "%3F"},
			{"DELETE /v1/kv/page?id=7", "", "", "id"},
			{"PUT /v1/kv/page?a;b", "other", "", "semicolon"},
			{"PUT /v1/kv/page", "tail", "Content-Range: bytes 6-9/10", "Content-Range"},
			{"PUT /v1/kv/page", "other", "Content-Encoding: gzip", "Content-Encoding"},
			{"PUT /v1/kv/page", "other", "Idempotency-Key: ", "is empty"},
			{"PUT /v1/kv/page", "other", "If-Unmodified-Since: Sat, 01 Jan 2000 00:00:00 GMT", "If-Match"},
			{"PUT /v1/kv/page", "other", `If-Match: "1" "2"`, "list of tags"},
			{"PUT /v1/kv/page", "other", `If-None-Match: *, "1"`, "list of tags"},
			{"POST /v1/txn?dry_run=true", overwrite, "", "dry_run"},
			{"POST /v1/txn", overwrite, "If-None-Match: *", "condition"},
			{"POST /v1/txn", overwrite, `If-Match: "9"`, "condition"},
			{"DELETE /v1/kv", "", "", "prefix"},
			{"DELETE /v1/kv?prefix=", "", "", "prefix"},
			{"DELETE /v1/kv?prefix=p&prefix=q", "", "", "one prefix"},
			{"DELETE /v1/kv?prefix=p&limit=1", "", "", "limit"},
			{"DELETE /v1/kv?prefix=p", "", `If-Match: "1"`, "condition"},
			{"POST /v1/txn", `{"then": [{"op": "put", "key": "s\ud83d", "value": ""}]}`, "", "surrogate"},
			{"POST /v1/txn", `{"then": [{"op": "put", "key": "page", "value": 1}]}`, "", `\"then.value\" must be a string`},
			{"POST /v1/txn", `{"compare": []}`, "", `the fields here are [\"if\" \"then\" \"else\"]`},
			{"POST /v1/txn", `{"then": [{"op": "put", "key": "page", "vaule": ""}]}`, "", `did you mean \"value\"`},
		} {
			method, path, _ := strings.Cut(bad.call, " ")
			c.call(server, method, path, bad.body, strings.FieldsFunc(bad.header, func(r rune) bool { return r == '\n' })...).expect(400, bad.says)
		}
		c.call(server, "GET", "/v1/kv", "").expect(200, `{"items":[{"key":"page","value":"kept","version":1}],"next":""}`)
	})
}

func TestConditionalHeaders(t *testing.T) {
	onBothServers(t, func(t *testing.T, c *cluster, server int) {
		for _, step := range []struct {
			call    string
			headers []string
			status  int
		}{
			{"GET k", []string{"If-Match: *"}, 404},
			{"PUT k", []string{"If-Match: *"}, 412},
			{"PUT k", []string{`If-Match: "0"`}, 412},
			{"PUT k", []string{"If-None-Match: *"}, 200},
			{"GET k", []string{`If-None-Match: "7", W/"1"`}, 304},
			{"HEAD k", []string{"If-None-Match: *"}, 304},
			{"GET k", []string{`If-None-Match: "2"`, `If-Match: "1"`}, 200},
			{"GET k", []string{`If-None-Match: "1"`, `If-Match: "9"`}, 412},
			{"GET k", []string{`If-Match: W/"1"`}, 412},
			{"PUT k", []string{`If-Match: W/"1"`}, 412},
			{"PUT k", []string{`If-Match: "01", "a,b"`}, 412},
			{"PUT k", []string{`If-Match: "8", "9"`}, 412},
			{"PUT k", []string{`If-None-Match: W/"1"`}, 412},
			{"PUT k", []string{`If-Match: "9", "1"`}, 200},
			{"PUT k", []string{`If-Match: "9"`, `If-Match: "2"`}, 200},
			{"PUT k", []string{`If-None-Match: "1", "2"`}, 200},
			{"DELETE k", []string{`If-Match: "4"`, `If-None-Match: "4"`}, 412},
			{"DELETE k", []string{"If-Match: 4"}, 200},
		} {
			method, key, _ := strings.Cut(step.call, " ")
			r := c.call(server, method, "/v1/kv/"+key, "", step.headers...)
			if r.status != step.status || r.status == 304 && r.header.Get("ETag") != `"1"` {
				t.Fatalf("%s with %q gives %d %s, want %d", step.call, step.headers, r.status, r.body, step.status)
			}
		}
	})
}

func TestSmallBodiesInChunksAreAllAccepted(t *testing.T) {
	onBothServers(t, func(_ *testing.T, c *cluster, server int) {
		var callers sync.WaitGroup
		answers := make([]response, 96)
		for i := range answers {
			callers.Go(func() {
				answers[i] = c.call(server, "POST", "/v1/txn", `{"then": [{"op": "add", "key": "n", "delta": 1}]}`, chunked)
			})
		}
		callers.Wait()
		for _, answer := range answers {
			answer.expect(200)
		}
	})
}

func TestDeleteByPrefixAndReadsOfThePast(t *testing.T) {
	onBothServers(t, func(t *testing.T, c *cluster, server int) {
		c.call(server, "PUT", "/v1/kv/a/1", "old").expect(200)
		c.call(server, "PUT", "/v1/kv/a/%FF", strings.Repeat("x", kv.MaxValue)).expect(200)
		then := c.call(server, "PUT", "/v1/kv/b", "old").expect(200).fields().Height
		c.call(server, "PUT", "/v1/kv/b", "new").expect(200)
		c.call(server, "DELETE", "/v1/kv?prefix=a/", "").expect(200, `"deleted":2`)
		c.call(server, "GET", "/v1/kv", "").expect(200, `{"items":[{"key":"b","value":"new"`)

		at := fmt.Sprint("?height=", then)
		c.call(server, "GET", "/v1/kv/b"+at, "").expect(200, "old")
		c.call(server, "GET", "/v1/kv/b?height=0", "").expect(404)
		first := c.call(server, "GET", "/v1/kv"+at+"&limit=1", "").expect(200, `"key":"a/1","value":"old"`)
		c.call(server, "GET", "/v1/kv"+at+"&start="+url.QueryEscape(first.fields().Next), "").expect(200, `{"items":[{"key_base64":"YS//"`, `"value":"old"`)
		c.call(server, "GET", "/v1/kv/b?height=99", "").expect(410, "beyond_the_ledger")
		if header := c.call(server, "HEAD", "/v1/watch", "").expect(200).header; !strings.Contains(header.Get("Content-Type"), "charset=utf-8") {
			t.Errorf("a watch has the headers %v", header)
		}
	})
}

func TestRulesOneRefuseWhatTheyLack(t *testing.T) {
	genesis := fixture.Genesis("poe", 0)
	genesis.StartOn(membership.FirstRules())
	c := newClusterOn(t, 1, genesis)
	c.call(0, "PUT", "/v1/kv/k", strings.Repeat("x", 1<<20)).expect(200)
	c.call(0, "PUT", "/v1/kv/k", strings.Repeat("x", 1<<20+1)).expect(413, "quorate upgrade")
	c.call(0, "PUT", "/v1/kv/%FF", "").expect(400, "quorate upgrade")
	c.call(0, "PUT", "/v1/kv/k", "", `If-Match: "1", "2"`).expect(400, "quorate upgrade")
	c.call(0, "DELETE", "/v1/kv?prefix=k", "").expect(400, "quorate upgrade")
	c.call(0, "DELETE", "/v1/kv/k", "", `If-Match: "1"`).expect(200)
	c.call(0, "GET", "/v1/kv?height=1", "").expect(200, `"key":"k"`)
}
