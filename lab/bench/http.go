package bench

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/home"
)

// putter writes through a node's HTTP API, which answers after the commit. It keeps
// connections of its own, as http.Transport costs more than the node that it loads.
type putter struct {
	api   *home.API
	host  string
	table *table
	// idle has every connection that is not in use. A new or broken one has no Conn.
	idle chan *connection
}

type connection struct {
	net.Conn
	in *bufio.Reader
}

func newPutter(dir home.Dir, t *table, connections int) (*putter, error) {
	api, err := dir.API()
	if err != nil {
		return nil, err
	}
	_, host, _ := strings.Cut(api.URL, "//")
	p := &putter{api, host, t, make(chan *connection, connections)}
	for range connections {
		p.idle <- new(connection)
	}
	return p, nil
}

func (p *putter) close() {
	for range cap(p.idle) {
		(<-p.idle).drop()
	}
}

func (c *connection) drop() {
	if c.Conn != nil {
		_ = c.Close()
		c.Conn = nil
	}
}

func (p *putter) put(ctx context.Context) error {
	c := <-p.idle
	defer func() { p.idle <- c }()
	if c.Conn == nil {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", p.host)
		if err != nil {
			return err
		} else if p.api.TLS != nil {
			conn = tls.Client(conn, p.api.TLS)
		}
		c.Conn, c.in = conn, bufio.NewReader(conn)
	}
	switch status, err := p.exchange(c); {
	case err != nil:
		c.drop()
		return err
	case status == http.StatusTooManyRequests:
		return client.ErrBusy
	case status != http.StatusOK:
		return fmt.Errorf("the node answers %d %s", status, http.StatusText(status))
	}
	return nil
}

func (p *putter) exchange(c *connection) (status int, err error) {
	_ = c.SetDeadline(time.Now().Add(callTimeout))
	if _, err := fmt.Fprintf(c, "PUT /v1/kv/%s HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n\r\n%s",
		p.table.key(p.table.choose(), 0), p.host, p.api.Token, p.table.FieldLength, p.table.value()); err != nil {
		return 0, err
	}
	resp, err := http.ReadResponse(c.in, nil)
	if err != nil {
		return 0, err
	}
	defer resp.Body.Close()
	_, err = io.Copy(io.Discard, resp.Body)
	if resp.Close {
		c.drop()
	}
	return resp.StatusCode, err
}
