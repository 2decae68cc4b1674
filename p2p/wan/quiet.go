package wan

import (
	"context"
	"log/slog"
	"os"
	"strings"

	"github.com/libp2p/go-libp2p/gologshim"
)

// Quieten stops libp2p from logging an error for each shaped connection, which
// is not a socket and so takes no socket options. Call it before the first host.
func Quieten() {
	gologshim.SetDefaultHandler(quiet{slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError})})
}

type quiet struct{ slog.Handler }

func (q quiet) WithAttrs(attrs []slog.Attr) slog.Handler { return quiet{q.Handler.WithAttrs(attrs)} }

func (q quiet) Handle(ctx context.Context, r slog.Record) error {
	if strings.HasPrefix(r.Message, "can't set TCP keepalives") {
		return nil
	}
	return q.Handler.Handle(ctx, r)
}
