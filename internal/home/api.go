package home

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/quorate-net/quorate/internal/rpc"
)

// direct ignores any proxy in the environment.
var direct = &http.Transport{DisableKeepAlives: true}

// APIURL returns the base URL at which this machine reaches the node's API.
func (c Config) APIURL() string {
	host, port, _ := net.SplitHostPort(c.API) // validated when it was read
	if ip := net.ParseIP(host); host == "" || ip.IsUnspecified() {
		host = "127.0.0.1"
	}
	return "http://" + net.JoinHostPort(host, port)
}

// CallAPI gets a route of the node that runs from the home.
func (d Dir) CallAPI(ctx context.Context, route string) (io.ReadCloser, error) {
	cfg, err := d.Config()
	if err != nil {
		return nil, err
	}
	token, err := d.Token()
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, cfg.APIURL()+route, nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := direct.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	if resp.StatusCode != http.StatusOK {
		_ = resp.Body.Close()
		return nil, fmt.Errorf("%s answers %s", req.URL, resp.Status)
	}
	return resp.Body, nil
}

// Status asks the node that runs from the home for its status. Unlike a client
// session, this works before the node is admitted and after it is removed.
func (d Dir) Status(ctx context.Context) (status rpc.Status, err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	body, err := d.CallAPI(ctx, "/v1/status")
	if err != nil {
		return status, err
	}
	defer body.Close()
	err = json.NewDecoder(body).Decode(&status)
	return status, err
}
