package home

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/textfile"
)

// API is how this machine reaches the API of the node that runs from a home.
type API struct {
	URL, Token string
	// TLS is nil for plain HTTP.
	TLS *tls.Config
}

// endpoint is api.json. A flag or the environment may have overridden the settings.
type endpoint struct {
	Format  int    `json:"format"`
	Addr    string `json:"addr"`
	TLSCert string `json:"tls_cert,omitempty"`
}

// NoteAPI records where the node serves its API.
func (d Dir) NoteAPI(addr, certFile string) error {
	return writeJSON(d.Path(endpointFile), endpoint{format, addr, certFile}, public)
}

// API returns where the node last served its API, or else where it will.
func (d Dir) API() (*API, error) {
	var at endpoint
	if readJSON(d.Path(endpointFile), "api file", &at) != nil {
		cfg, err := d.Config()
		if err != nil {
			return nil, err
		}
		at.Addr, at.TLSCert = cfg.API, cfg.TLSCert
	}
	host, port, _ := net.SplitHostPort(at.Addr)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	token, err := d.Token()
	api := &API{URL: "http://" + net.JoinHostPort(host, port), Token: token}
	if at.TLSCert != "" && err == nil {
		api.URL = "https://" + net.JoinHostPort(host, port)
		api.TLS, err = trustOnly(d.Resolve(at.TLSCert))
	}
	return api, err
}

// trustOnly accepts the one certificate, at whichever address it is met.
func trustOnly(path string) (*tls.Config, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	block, rest := pem.Decode(data)
	for block != nil && block.Type != "CERTIFICATE" {
		block, rest = pem.Decode(rest)
	}
	if block == nil {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	leaf, err := x509.ParseCertificate(block.Bytes)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	config := &tls.Config{RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS12}
	config.RootCAs.AddCert(leaf)
	if len(leaf.DNSNames) > 0 {
		config.ServerName = strings.Replace(leaf.DNSNames[0], "*", "any", 1)
	} else if len(leaf.IPAddresses) > 0 {
		config.ServerName = leaf.IPAddresses[0].String()
	}
	return config, nil
}

// CallAPI gets a route of the node that runs from the home.
func (d Dir) CallAPI(ctx context.Context, route string) (io.ReadCloser, error) {
	api, err := d.API()
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, api.URL+route, nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+api.Token)
	// Unlike the default, this ignores any proxy in the environment.
	resp, err := (&http.Transport{TLSClientConfig: api.TLS, DisableKeepAlives: true}).RoundTrip(req)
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
