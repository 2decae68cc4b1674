// Package httpapi is the HTTP API of a node and of a gateway. Its caller trusts that server, which signs
// each call with its own account. It is not an API for other programs.
package httpapi

import (
	"context"
	"crypto/subtle"
	_ "embed" // for the description
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/quorate-net/quorate/api/httpapi/internal/console"
)

// CommitTimeout is how long a call waits before its outcome is unknown.
const CommitTimeout = 10 * time.Second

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
	// ctx is unset until the call first waits for the ledger.
	ctx    context.Context
	cancel context.CancelFunc
}

// limited returns a context that ends CommitTimeout after it was first asked for.
func (c *call) limited() context.Context {
	if c.ctx == nil {
		c.ctx, c.cancel = context.WithTimeout(c.r.Context(), CommitTimeout)
	}
	return c.ctx
}

type methods map[string]func(*call) error

type server struct {
	Store
	token              []byte
	keyValue           bool
	bodies, answers    *semaphore.Weighted
	watchers, requests *semaphore.Weighted
	feeds              *feedRoom
	metrics            Metrics
	// routes has paths, and prefixes that end in a slash. http.ServeMux would
	// redirect a key with "//" or ".." in it to another key.
	routes map[string]methods
}

// nodeServer has the routes that only a node serves.
type nodeServer struct {
	*server
	node Node
}

// Options say what the API offers.
type Options struct {
	Token string
	// KeyValue says that the key-value application runs, which the routes for keys need.
	KeyValue bool
	Pprof    bool
	Metrics  Metrics
}

// Metrics serves the metrics, and counts the API's errors among them.
type Metrics interface {
	http.Handler
	Counter(code string) Counter
}

// Counter counts one error.
type Counter interface{ Inc() }

// New returns a node's API.
func New(node Node, o Options) http.Handler {
	s := nodeServer{newServer(node, o), node}
	s.routes["/v1/proposals"] = methods{http.MethodGet: s.proposals}
	s.routes["/v1/status"] = methods{http.MethodGet: s.status}
	s.routes["/v1/members"] = methods{http.MethodGet: s.members}
	s.routes["/v1/backup"] = methods{http.MethodGet: s.backup}
	s.routes["/v1/blocks/"] = methods{http.MethodGet: s.block}
	for _, path := range console.Paths {
		s.routes[path] = methods{http.MethodGet: serving(console.Handler())}
	}
	return s
}

// NewGateway returns a gateway's API, which has only the data routes.
func NewGateway(store Store, o Options) http.Handler { return newServer(store, o) }

func newServer(store Store, o Options) *server {
	s := &server{
		Store: store, token: []byte(o.Token), keyValue: o.KeyValue, metrics: o.Metrics,
		bodies: semaphore.NewWeighted(bodyRoom), answers: semaphore.NewWeighted(answerRoom),
		watchers: semaphore.NewWeighted(int64(maxWatchers())), requests: semaphore.NewWeighted(mostLookUps), feeds: newFeedRoom(),
	}
	// Prometheus sees no increase in a series that appears with its first error.
	for _, code := range errorCodes {
		o.Metrics.Counter(code)
	}
	s.routes = map[string]methods{
		"/healthz":      {http.MethodGet: s.healthz},
		"/readyz":       {http.MethodGet: s.readyz},
		"/metrics":      {http.MethodGet: serving(o.Metrics)},
		"/openapi.yaml": {http.MethodGet: describe},
		"/v1/watch":     {http.MethodGet: s.watch},
		"/v1/requests/": {http.MethodGet: s.request},
		"/v1/history/":  {http.MethodGet: s.history},
	}
	if o.Pprof {
		s.routes["/debug/pprof/"] = methods{http.MethodGet: profile}
	}
	if o.KeyValue {
		s.routes["/v1/kv"] = methods{http.MethodGet: s.scan, http.MethodDelete: s.deletePrefix}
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
	defer s.release(c)
	if err := s.serve(c); err != nil {
		s.metrics.Counter(c.fail(err).Code).Inc()
	}
}

func (s *server) release(c *call) {
	s.bodies.Release(c.held)
	s.answers.Release(c.answering)
	if c.cancel != nil {
		c.cancel()
	}
}

func (s *server) serve(c *call) error {
	route := c.r.URL.Path
	for _, guarded := range []string{"/v1/", "/debug/"} {
		rest, found := strings.CutPrefix(route, guarded)
		if found && !s.authorized(c.r) && (guarded == "/v1/" || s.routes["/debug/pprof/"] != nil) {
			c.w.Header().Set("WWW-Authenticate", "Bearer")
			return problemf(http.StatusUnauthorized, "unauthorized", "send this server's api.token as Authorization: Bearer TOKEN")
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
