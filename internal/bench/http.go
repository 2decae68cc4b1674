package bench

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/internal/home"
)

// putter writes through a node's HTTP API, which answers after the commit.
type putter struct {
	*home.API
	table     *table
	transport *http.Transport
}

func newPutter(dir home.Dir, t *table, connections int) (*putter, error) {
	api, err := dir.API()
	if err != nil {
		return nil, err
	}
	transport := api.Transport()
	transport.MaxIdleConnsPerHost, transport.MaxConnsPerHost, transport.DisableCompression = connections, connections, true
	return &putter{api, t, transport}, nil
}

func (p *putter) put(ctx context.Context) error {
	req, err := p.Request(ctx, http.MethodPut, "/v1/kv/"+p.table.key(p.table.choose(), 0), bytes.NewReader(p.table.value()))
	if err != nil {
		return err
	}
	resp, err := p.transport.RoundTrip(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	switch _, err = io.Copy(io.Discard, resp.Body); resp.StatusCode {
	case http.StatusOK:
		return err
	case http.StatusTooManyRequests:
		return client.ErrBusy
	}
	return fmt.Errorf("the node answers %s", resp.Status)
}
