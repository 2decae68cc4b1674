package node_test

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node"
)

// cluster is nodes in this process, where the race detector sees them.
type cluster struct {
	t        *testing.T
	genesis  *membership.Genesis
	homes    []home.Dir
	nodes    []*node.Node
	settings map[string]string
}

func newCluster(t *testing.T, n int) *cluster { return newClusterOn(t, n, fixture.Genesis("poe", 0)) }

func newClusterOn(t *testing.T, n int, genesis *membership.Genesis) *cluster {
	c := &cluster{t: t, genesis: genesis, nodes: make([]*node.Node, n)}
	cfg := home.DefaultConfig()
	cfg.Listen, cfg.API = []string{"/ip4/127.0.0.1/tcp/0"}, "127.0.0.1:0"
	for i := range n {
		dir := home.Dir(filepath.Join(t.TempDir(), "home"))
		card, err := dir.CreateNode(fixture.Name(i), "", cfg)
		fixture.Must(t, err)
		c.homes, c.genesis.Members = append(c.homes, dir), append(c.genesis.Members, card.Member)
	}
	for i, dir := range c.homes {
		fixture.Must(t, dir.SetGenesisOnce(c.genesis))
		c.start(i)
	}
	t.Cleanup(func() {
		// Each node that was in use gives its callers notice, so they stop together.
		var stopping sync.WaitGroup
		for _, running := range c.nodes {
			if running == nil {
				continue
			}
			stopping.Go(func() {
				if err := running.Close(); err != nil {
					t.Error(err)
				}
			})
		}
		stopping.Wait()
	})
	c.awaitLinked()
	return c
}

func (c *cluster) awaitLinked() {
	for i := range c.nodes {
		fixture.Await(c.t, func() error {
			if body := c.call(i, "GET", "/v1/status", "").body; strings.Contains(body, `"connected":false`) {
				return fmt.Errorf("not linked: %s", body)
			}
			return nil
		})
	}
}

func (c *cluster) start(i int) {
	o := node.Options{Home: string(c.homes[i]), Settings: c.settings, Log: slog.New(slog.DiscardHandler)}
	for _, other := range c.nodes {
		if other != nil {
			o.Peers = append(o.Peers, other.Addrs()...)
		}
	}
	var err error
	c.nodes[i], err = node.Start(o)
	fixture.Must(c.t, err)
}

func (c *cluster) stop(i int) {
	if n := c.nodes[i]; n != nil {
		c.nodes[i] = nil
		fixture.Must(c.t, n.Close())
	}
}

func (c *cluster) client(i int) *client.Client {
	opened, err := client.Open(c.t.Context(), string(c.homes[i]))
	fixture.Must(c.t, err)
	c.t.Cleanup(func() { _ = opened.Close() })
	return opened
}

const chunked = "Transfer-Encoding: chunked"

type response struct {
	t      *testing.T
	status int
	header http.Header
	body   string
}

// send calls the node or the gateway that runs from the ith home. It takes headers as "Name: value".
func (c *cluster) send(i int, method, path, body string, headers ...string) (*http.Response, error) {
	api, err := c.homes[i].API()
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(c.t.Context(), method, api.URL+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+api.Token)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if name == "Authorization" {
			req.Header.Del(name)
		}
		req.Header.Add(name, value)
		if header == chunked {
			req.ContentLength = -1
		}
	}
	return (&http.Transport{TLSClientConfig: api.TLS, DisableKeepAlives: true}).RoundTrip(req)
}

// call is safe on any goroutine.
func (c *cluster) call(i int, method, path, body string, headers ...string) response {
	resp, err := c.send(i, method, path, body, headers...)
	if err != nil {
		return response{t: c.t, body: err.Error()}
	}
	defer resp.Body.Close()
	data, _ := io.ReadAll(resp.Body)
	return response{c.t, resp.StatusCode, resp.Header, string(data)}
}

func (r response) expect(status int, parts ...string) response {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("got %d %.300s, want %d", r.status, r.body, status)
	}
	for _, part := range parts {
		if !strings.Contains(r.body, part) {
			r.t.Fatalf("%.600s lacks %s", r.body, part)
		}
	}
	return r
}

// fields holds the fields of all answers that tests look at.
type fields struct {
	Height       uint64
	Request      string
	Index        int
	Next         string
	Hash, Parent string
	Error        struct{ Request string }
}

func (r response) fields() (f fields) {
	r.t.Helper()
	fixture.Must(r.t, json.Unmarshal([]byte(r.body), &f))
	return f
}
