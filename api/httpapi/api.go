// Package httpapi is a node's HTTP API. Its caller trusts the node, which signs each call
// with its own account and answers after the commit. It is not an API for other programs.
package httpapi

import (
	"context"
	"crypto/subtle"
	_ "embed" // for the description
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/quorate-net/quorate/api/httpapi/internal/console"
	"github.com/quorate-net/quorate/api/packer"
	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
)

// CommitTimeout is how long a call waits before its outcome is unknown.
const CommitTimeout = 10 * time.Second

// Backend is the node behind the API.
type Backend interface {
	Packer() *packer.Packer[*ledger.Record]
	View() ledger.View
	Epoch() *membership.Epoch
	Status() rpc.Status
	Backup(ctx context.Context, w io.Writer) error
	// Draining reports whether the node is about to stop.
	Draining() bool
	// NotReady says why the node may be missing blocks, or is empty. It costs less than Status.
	NotReady() string
	// AwaitHeight returns the committed height, once it is at least the one wanted.
	AwaitHeight(ctx context.Context, wanted uint64) (uint64, error)
	// AwaitFresh returns once the committed state has every write that had finished before the call.
	AwaitFresh(ctx context.Context) error
	// Read runs a read-only transaction on the committed state.
	Read(ctx context.Context, txn []byte) (result ledger.Result, height uint64, err error)
	// InTurn runs a costly read, of which the node allows few at a time.
	InTurn(ctx context.Context, read func() error) error
	// Hold keeps the committed state for a while, and ReadHeld runs a transaction on it.
	Hold() (height uint64, err error)
	ReadHeld(height uint64, txn []byte) (ledger.Result, error)
	// RequestState says what is known of a request that is not committed.
	RequestState(ctx context.Context, id sig.Hash) (RequestState, error)
}

// call is one HTTP call. arg is the rest of the path after a route's prefix.
type call struct {
	w   http.ResponseWriter
	r   *http.Request
	arg string
	// held is this call's part of bodyRoom.
	held int64
	// answering is its part of answerRoom.
	answering int64
	// bodyTaken says that the body has been read, or given up.
	bodyTaken bool
}

type methods map[string]func(*call) error

type server struct {
	Backend
	token           []byte
	keyValue        bool
	bodies, answers *semaphore.Weighted
	watchers        *semaphore.Weighted
	feeds           *feedRoom
	metrics         Metrics
	// routes has paths, and prefixes that end in a slash. http.ServeMux would
	// redirect a key with "//" or ".." in it to another key.
	routes map[string]methods
}

// Options say what the API offers.
type Options struct {
	Token string
	// KeyValue says that the key-value application runs, which the routes for keys need.
	KeyValue bool
	Pprof    bool
	Metrics  Metrics
}

// Metrics serves the node's metrics, and counts the API's errors among them.
type Metrics interface {
	http.Handler
	Expect(codes []string)
	Failed(code string)
}

// New returns the API.
func New(backend Backend, o Options) http.Handler {
	s := &server{
		Backend: backend, token: []byte(o.Token), keyValue: o.KeyValue, metrics: o.Metrics,
		bodies: semaphore.NewWeighted(bodyRoom), answers: semaphore.NewWeighted(answerRoom),
		watchers: semaphore.NewWeighted(int64(maxWatchers())), feeds: newFeedRoom(),
	}
	o.Metrics.Expect(errorCodes)
	s.routes = map[string]methods{
		"/healthz":      {http.MethodGet: s.healthz},
		"/readyz":       {http.MethodGet: s.readyz},
		"/metrics":      {http.MethodGet: serving(o.Metrics)},
		"/openapi.yaml": {http.MethodGet: describe},
		"/v1/proposals": {http.MethodGet: s.proposals},
		"/v1/watch":     {http.MethodGet: s.watch},
		"/v1/status":    {http.MethodGet: s.status},
		"/v1/members":   {http.MethodGet: s.members},
		"/v1/backup":    {http.MethodGet: s.backup},
		"/v1/blocks/":   {http.MethodGet: s.block},
		"/v1/requests/": {http.MethodGet: s.request},
		"/v1/history/":  {http.MethodGet: s.history},
	}
	for _, path := range console.Paths {
		s.routes[path] = methods{http.MethodGet: serving(console.Handler())}
	}
	if o.Pprof {
		s.routes["/debug/pprof/"] = methods{http.MethodGet: profile}
	}
	if o.KeyValue {
		s.routes["/v1/kv"] = methods{http.MethodGet: s.scan}
		s.routes["/v1/kv/"] = methods{http.MethodGet: s.get, http.MethodPut: s.put, http.MethodDelete: s.delete}
		s.routes["/v1/txn"] = methods{http.MethodPost: s.txn}
	}
	return s
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	impatient := impatientWriter{w}
	impatient.renewDeadline()
	c := &call{w: impatient, r: r}
	defer func() {
		s.bodies.Release(c.held)
		s.answers.Release(c.answering)
	}()
	if err := s.serve(c); err != nil {
		s.metrics.Failed(c.fail(err).Code)
	}
}

func (s *server) serve(c *call) error {
	route := c.r.URL.Path
	for _, guarded := range []string{"/v1/", "/debug/"} {
		rest, found := strings.CutPrefix(route, guarded)
		if found && !s.authorized(c.r) && (guarded == "/v1/" || s.routes["/debug/pprof/"] != nil) {
			c.w.Header().Set("WWW-Authenticate", "Bearer")
			return problemf(http.StatusUnauthorized, "unauthorized", "send the node's api.token as Authorization: Bearer TOKEN")
		}
		if name, arg, more := strings.Cut(rest, "/"); found && more {
			route, c.arg = guarded+name+"/", arg
		}
	}
	allowed, found := s.routes[route]
	if !found {
		return problemf(http.StatusNotFound, "no_such_route", "no route %.100q", c.r.URL.Path)
	}
	method := c.r.Method
	if method == http.MethodHead {
		method = http.MethodGet
	}
	if handle := allowed[method]; handle != nil {
		return handle(c)
	}
	list := strings.Join(slices.Sorted(maps.Keys(allowed)), ", ")
	c.w.Header().Set("Allow", list)
	return problemf(http.StatusMethodNotAllowed, "method_not_allowed", "this route takes %s", list)
}

func (s *server) authorized(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare([]byte(strings.TrimSpace(token)), s.token) == 1
}

func serving(h http.Handler) func(*call) error {
	return func(c *call) error {
		h.ServeHTTP(c.w, c.r)
		return nil
	}
}

//go:embed openapi.yaml
var description []byte

func describe(c *call) error {
	c.w.Header().Set("Content-Type", "application/yaml")
	_, _ = c.w.Write(description)
	return nil
}

func reply[T any](c *call, status int, body T) error {
	data, err := json.Marshal(body)
	if err != nil {
		return err
	}
	c.skipBody()
	c.w.Header().Set("Content-Type", "application/json")
	c.w.WriteHeader(status)
	_, _ = c.w.Write(append(data, '\n')) // a caller who has gone needs no answer
	return nil
}
