package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"

	"github.com/quorate-net/quorate/api/etcdapi"
	"github.com/quorate-net/quorate/api/httpserver"
	"github.com/quorate-net/quorate/internal/textfile"
)

// endpoint is where and how clients connect.
type endpoint struct{ listen, cert, key, clientCA string }

// open listens, and sets the TLS of the options.
func (e endpoint) open(ctx context.Context, o *etcdapi.Options) (listener net.Listener, url string, err error) {
	o.TLS, err = e.tlsConfig()
	if err != nil {
		return nil, "", err
	}
	addr, err := net.ResolveTCPAddr("tcp", e.listen)
	if err != nil {
		return nil, "", fmt.Errorf("--listen must be HOST:PORT, like 127.0.0.1:2379: %w", err)
	}
	// etcd's API has no token, so whoever can connect acts as the account.
	if !addr.IP.IsLoopback() && e.clientCA == "" {
		return nil, "", fmt.Errorf("%s is beyond loopback, where anyone could act as this account; pass --tls-cert, --tls-key and --client-ca", e.listen)
	}
	listener, err = new(net.ListenConfig).Listen(ctx, "tcp", addr.String())
	if err != nil {
		return nil, "", fmt.Errorf("cannot listen; free the port, or pass another with --listen: %w", err)
	}
	if o.TLS != nil {
		return listener, "https://" + listener.Addr().String(), nil
	}
	return listener, "http://" + listener.Addr().String(), nil
}

// tlsConfig returns nil if there is to be no TLS.
func (e endpoint) tlsConfig() (*tls.Config, error) {
	if e.cert == "" && e.key == "" && e.clientCA == "" {
		return nil, nil
	}
	if e.cert == "" || e.key == "" {
		return nil, errors.New("TLS needs both --tls-cert and --tls-key")
	}
	config, err := httpserver.TLSConfig(e.cert, e.key)
	if err != nil {
		return nil, fmt.Errorf("cannot use --tls-cert and --tls-key: %w", err)
	}
	if e.clientCA == "" {
		return config, nil
	}
	authorities, err := textfile.Read(e.clientCA)
	if err != nil {
		return nil, err
	}
	config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
	if !config.ClientCAs.AppendCertsFromPEM(authorities) {
		return nil, fmt.Errorf("%s holds no PEM certificate", e.clientCA)
	}
	return config, nil
}
