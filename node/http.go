package node

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/quorate-net/quorate/api/httpapi"
	"github.com/quorate-net/quorate/home"
)

func (n *Node) listen(cfg home.Config) (*apiListener, error) {
	listener, err := listenForCallers(n.ctx, cfg.API)
	if err != nil {
		return nil, fmt.Errorf("cannot serve the API; free the port, or change \"api\" in %s: %w", n.dir.Path(home.ConfigFile), err)
	}
	n.closers = append(n.closers, func() error { _ = listener.Close(); return nil })
	addr := listener.Addr().String()
	if err := n.dir.NoteAPI(addr, cfg.TLSCert); err != nil {
		return nil, err
	}
	n.apiURL = "http://" + addr
	if cfg.TLSCert == "" {
		return listener, nil
	}
	n.apiURL = "https://" + addr
	pair := &keyPair{cert: n.dir.Resolve(cfg.TLSCert), key: n.dir.Resolve(cfg.TLSKey)}
	if _, err := pair.load(nil); err != nil {
		return nil, fmt.Errorf("cannot use tls_cert and tls_key: %w", err)
	}
	listener.Listener = tls.NewListener(listener.Listener, &tls.Config{GetCertificate: pair.load, MinVersion: tls.VersionTLS12})
	return listener, nil
}

// keyPair is read for each connection, so that a renewal needs no restart.
type keyPair struct {
	cert, key string
	good      atomic.Pointer[tls.Certificate]
}

func (k *keyPair) load(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	pair, err := tls.LoadX509KeyPair(k.cert, k.key)
	if err == nil {
		k.good.Store(&pair)
	}
	// In the middle of a renewal, the two files do not match.
	if good := k.good.Load(); good != nil {
		return good, nil
	}
	return nil, err
}

func (n *Node) serveAPI(listener *apiListener, o httpapi.Options) {
	n.api = newAPIServer(listener, &http.Server{
		Handler:           httpapi.New(backend{n}, o),
		ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 32 << 10,
		ErrorLog: slog.NewLogLogger(n.log.Handler(), slog.LevelDebug),
	})
	n.workers.Go(func() {
		if err := n.api.serve(); err != nil {
			n.stop(fmt.Errorf("serving the API: %w", err))
		}
	})
	n.workers.Go(func() {
		<-n.ctx.Done()
		// Waiting calls have been woken, and need a moment to send their errors.
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = n.api.Shutdown(ctx)
		_ = n.api.Close()
	})
}
