package node_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/quorate-net/quorate/membership/fixture"
)

// Many HTTP clients send all of a call before they read any of the answer.
func TestAnswerReachesACallerWithAnUnusedBody(t *testing.T) {
	c := newCluster(t, 1)
	api, err := c.homes[0].API()
	fixture.Must(t, err)
	large := strings.Repeat("x", 24<<20) // more than sockets buffer
	token := "Authorization: Bearer " + api.Token + "\r\n"
	length := fmt.Sprintf("Content-Length: %d\r\n\r\n", len(large))
	chunked := fmt.Sprintf("Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", len(large), large)
	const expect = "Expect: 100-continue\r\n"
	for _, call := range []struct {
		name, line, headers, body string
		status                    int
	}{
		{"too large", "PUT /v1/kv/k", token + length, large, 413},
		{"too large, in chunks", "PUT /v1/kv/k", token, chunked, 413},
		{"no token", "PUT /v1/kv/k", length, large, 401},
		{"no token, in chunks", "PUT /v1/kv/k", "", chunked, 401},
		{"no route", "PUT /v1/nothing", token + length, large, 404},
		{"wrong method", "POST /v1/kv/k", token + length, large, 405},
		{"a write that takes no body", "DELETE /v1/kv/k", token + length, large, 200},
		{"held back, and not asked for", "PUT /v1/kv/k", token + expect + length, "", 413},
		{"endless, and not waited for", "PUT /v1/kv/k", token + "Content-Length: 1000000000000\r\n\r\n", "", 413},
	} {
		for _, connection := range []string{"close", "keep-alive"} {
			t.Run(call.name+"/"+connection, func(t *testing.T) {
				conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(api.URL, "http://"))
				fixture.Must(t, err)
				defer conn.Close()
				fixture.Must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
				head := fmt.Sprintf("%s HTTP/1.1\r\nHost: node\r\nConnection: %s\r\n%s", call.line, connection, call.headers)
				for _, part := range []string{head, call.body} {
					_, err = io.WriteString(conn, part)
					fixture.Must(t, err)
				}
				resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
				fixture.Must(t, err)
				defer resp.Body.Close()
				if resp.StatusCode != call.status {
					t.Errorf("got %s, want %d", resp.Status, call.status)
				}
			})
		}
	}
}
