package node_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/membership/fixture"
)

// watch opens a stream of events, which ends with the test.
func (c *cluster) watch(query string, headers ...string) *bufio.Reader {
	return c.watchOn(0, query, headers...)
}

func (c *cluster) watchOn(i int, query string, headers ...string) *bufio.Reader {
	resp, err := c.send(i, http.MethodGet, "/v1/watch"+query, "", headers...)
	fixture.Must(c.t, err)
	c.t.Cleanup(func() { _ = resp.Body.Close() })
	return bufio.NewReader(resp.Body)
}

func expectEvents(t *testing.T, stream *bufio.Reader, want ...string) {
	t.Helper()
	for len(want) > 0 {
		line, err := stream.ReadString('\n')
		fixture.Must(t, err)
		if !strings.HasPrefix(line, "id: ") {
			continue
		}
		data, err := stream.ReadString('\n')
		fixture.Must(t, err)
		if data == "\n" {
			continue // an id alone marks the place
		}
		for part := range strings.FieldsSeq(want[0]) {
			if !strings.Contains(line+data, part) {
				t.Fatalf("got %.200q, want %s", line+data, want[0])
			}
		}
		want = want[1:]
	}
}

func TestWatchOverHTTPResumesExactly(t *testing.T) {
	c := newCluster(t, 1)
	c.call(0, "PUT", "/v1/kv/w/old", "1").expect(200)
	live := c.watch("?prefix=w/")
	if line, _ := live.ReadString('\n'); line != "id: 2-0\n" {
		t.Errorf("a reconnection before the first event would resume at %q", line)
	}
	c.call(0, "POST", "/v1/txn", `{"then": [{"op": "put", "key": "w/a", "value": "1"}, {"op": "put", "key": "other", "value": "1"},
		{"op": "add", "key": "w/a", "delta": 1}, {"op": "delete", "key": "w/old"}]}`).expect(200)
	c.call(0, "POST", "/v1/txn", `{"then": [{"op": "put", "key": "w/undone", "value": "x"}, {"op": "add", "key": "w/undone", "delta": 1}]}`).expect(400)
	c.call(0, "PUT", "/v1/kv/w/b", "two\n\nlines").expect(200)
	events := []string{`1-1 "w/old" "last":true`, `2-1 "w/a" "value":"2" "last":false`, `2-2 "w/old" "deleted":true "last":true`, `4-1 "two\n\nlines"`}
	expectEvents(t, live, events[1:]...)

	c.stop(0) // it must not wait for the watcher
	c.start(0)
	expectEvents(t, c.watch("?prefix=w/&from=0"), events...)
	expectEvents(t, c.watch("?prefix=w/&from=2"), events[1:]...)
	expectEvents(t, c.watch("?prefix=w/&from=1", "Last-Event-ID: 2-1"), events[2:]...)
	c.call(0, "GET", "/v1/watch?from=-1", "").expect(400, "whole number")
	c.call(0, "GET", "/v1/watch", "", "Last-Event-ID: x").expect(400, "Last-Event-ID")
}

func TestAWatcherThatReadsNothingHoldsUpNoWrite(t *testing.T) {
	c := newCluster(t, 1)
	stream, value := c.watch(""), strings.Repeat("x", 1<<20)
	var want []string
	for i := range 12 {
		c.call(0, "PUT", "/v1/kv/big", value).expect(200)
		want = append(want, fmt.Sprintf(`"version":%d,`, i+1))
	}
	expectEvents(t, stream, want...)
	c.stop(0)
	if rest, _ := io.ReadAll(stream); bytes.Contains(rest, []byte(`"version"`)) {
		t.Error("an event was repeated")
	}
}

// The blocks are large, so that each takes several answers.
func TestClientWatchOutlastsANode(t *testing.T) {
	c := newCluster(t, 4)
	db := c.client(1)
	var want, got []string
	write := func(block int) {
		var txn client.Txn
		for i := range 30 {
			key := fmt.Sprintf("w/%d/%d", block, i)
			txn.Then = append(txn.Then, client.Put(key, make([]byte, 20<<10)), client.Put("other", nil))
			want = append(want, fmt.Sprint(key, i == 29))
		}
		_, _, err := db.Txn(t.Context(), txn)
		fixture.Must(t, err)
	}
	write(0)
	for event, err := range db.Watch(t.Context(), "w/", 0) {
		fixture.Must(t, err)
		got = append(got, fmt.Sprint(event.Key, event.Last))
		switch len(got) {
		case 10:
			c.stop(0)
		case 30, 60:
			write(len(got))
		}
		if len(got) == 90 {
			break
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestAClientCannotWatchFromBeyondTheLedger(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for _, err := range newCluster(t, 4).client(0).Watch(ctx, "", 1000) {
		if errors.Is(err, client.ErrBeyondLedger) {
			return
		}
		t.Fatalf("got %v", err)
	}
	t.Error("the watch ended without an error")
}
