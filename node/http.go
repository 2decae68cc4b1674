package node

import (
	"fmt"

	"github.com/quorate-net/quorate/api/httpapi"
	"github.com/quorate-net/quorate/api/httpserver"
	"github.com/quorate-net/quorate/home"
)

func (n *Node) listen(cfg home.Config) (*httpserver.Listener, error) {
	listener, err := httpserver.Listen(n.ctx, cfg.API)
	if err != nil {
		return nil, fmt.Errorf("cannot serve the API; free the port, or change \"api\" in %s: %w", n.dir.Path(home.ConfigFile), err)
	}
	n.closers = append(n.closers, func() error { _ = listener.Close(); return nil })
	if err := n.dir.NoteAPI(listener.Addr().String(), cfg.TLSCert); err != nil {
		return nil, err
	}
	if cfg.TLSCert != "" {
		if err := listener.UseTLS(n.dir.Resolve(cfg.TLSCert), n.dir.Resolve(cfg.TLSKey)); err != nil {
			return nil, fmt.Errorf("cannot use tls_cert and tls_key: %w", err)
		}
	}
	n.apiURL = listener.URL
	return listener, nil
}

func (n *Node) serveAPI(listener *httpserver.Listener, o httpapi.Options) {
	n.api = httpserver.New(listener, httpapi.New(backend{n}, o), n.log)
	n.workers.Go(func() {
		if err := n.api.Serve(); err != nil {
			n.stop(fmt.Errorf("serving the API: %w", err))
		}
	})
	n.workers.Go(func() {
		<-n.ctx.Done()
		n.api.Stop()
	})
}
