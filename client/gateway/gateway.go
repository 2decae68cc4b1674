// Package gateway serves the HTTP data routes as a client's account, and has every answer checked by the
// client. It keeps no state that matters. It is not an API for other programs.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"golang.org/x/sync/semaphore"

	"github.com/quorate-net/quorate/api/httpapi"
	"github.com/quorate-net/quorate/api/httpserver"
	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/client/monitor"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/ledger/kv"
)

// Options say which gateway to run.
type Options struct {
	Home home.Dir
	// Config gives the address and the certificate.
	Config home.Config
	// Peers are addresses of nodes, besides those in the home.
	Peers []string
	Log   *slog.Logger
}

// Gateway is a running gateway.
type Gateway struct {
	// URL is that of its routes.
	URL    string
	store  *store
	server *httpserver.Server
	served chan error
}

// Start returns once the gateway listens, which may be before it is ready.
func Start(ctx context.Context, o Options) (*Gateway, error) {
	backend, err := client.OpenBackend(ctx, string(o.Home), client.WithPeers(o.Peers...))
	if err != nil {
		return nil, err
	}
	token, err := o.Home.EnsureToken()
	if err != nil {
		return nil, errors.Join(err, backend.Close())
	}
	listener, err := listen(ctx, o)
	if err != nil {
		return nil, errors.Join(err, backend.Close())
	}
	s := &store{Backend: backend, Monitor: monitor.Start(backend, o.Log), pages: semaphore.NewWeighted(mostPages)}
	s.metrics = newMetrics(s)
	routes := httpapi.NewGateway(s, httpapi.Options{Token: token, KeyValue: backend.Application() == kv.Name, Pprof: o.Config.Pprof, Metrics: s.metrics})
	g := &Gateway{URL: listener.URL, store: s, server: httpserver.New(listener, routes, o.Log), served: make(chan error, 1)}
	go func() { g.served <- g.server.Serve() }()
	o.Log.Info("started", "api", g.URL, "token", o.Home.Path(home.TokenFile))
	return g, nil
}

func listen(ctx context.Context, o Options) (*httpserver.Listener, error) {
	listener, err := httpserver.Listen(ctx, o.Config.API)
	if err != nil {
		return nil, fmt.Errorf("cannot serve the API; free the port, or pass another with --api: %w", err)
	}
	if o.Config.TLSCert != "" {
		if err := listener.UseTLS(o.Home.Resolve(o.Config.TLSCert), o.Home.Resolve(o.Config.TLSKey)); err != nil {
			return nil, errors.Join(fmt.Errorf("cannot use tls_cert and tls_key: %w", err), listener.Close())
		}
	}
	// A node's home notes its node's address. One that cannot be written to goes without.
	if !o.Home.IsNode() {
		_ = o.Home.NoteAPI(listener.Addr().String(), o.Config.TLSCert)
	}
	return listener, nil
}

// Run serves until the context ends. The gateway then stops being ready, and finishes the calls that it has taken.
func (g *Gateway) Run(ctx context.Context) (err error) {
	select {
	case err = <-g.served:
	case <-ctx.Done():
		g.store.draining.Store(true)
		g.server.Drain(httpapi.CommitTimeout, func() bool { return g.store.Problem() != nil })
	}
	g.store.Stop()
	err = errors.Join(err, g.store.Close())
	g.server.Stop()
	return err
}
