package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
)

// errorCodes are all that the API gives with the key-value application.
var errorCodes = []string{
	"malformed", "not_a_number", "overflow", "idempotency_key_reused", "unauthorized", "forbidden", "not_found", "pruned", "no_such_route",
	"method_not_allowed", "superseded", "beyond_the_ledger", "precondition_failed", "too_large", "pool_full",
	"too_many_watchers", "internal", "unavailable", "timeout", "expired", "not_a_member", "not_ready",
}

// problem is an error as the caller sees it.
type problem struct {
	status  int
	Code    string `json:"code"`
	Message string `json:"message"`
	// Request is set once the call has been put in a request.
	Request string `json:"request,omitempty"`
	Index   *int   `json:"index,omitempty"`
}

func (p *problem) Error() string { return p.Message }

func problemf(status int, code, format string, args ...any) *problem {
	return &problem{status: status, Code: code, Message: fmt.Sprintf(format, args...)}
}

// malformed is for an error in what the caller sent.
func malformed(err error) *problem {
	if errors.Is(err, kv.ErrLimit) {
		return problemf(http.StatusRequestEntityTooLarge, ledger.CodeTooLarge, "%v", err)
	}
	return problemf(http.StatusBadRequest, "malformed", "%v", err)
}

func (c *call) fail(err error) *problem {
	p, ok := errors.AsType[*problem](err)
	if errors.Is(err, ledger.ErrRestoring) {
		p = problemf(http.StatusServiceUnavailable, "unavailable", "%v", err)
	} else if !ok {
		p = problemf(http.StatusInternalServerError, "internal", "%v", err)
	}
	if p.status == http.StatusTooManyRequests {
		c.w.Header().Set("Retry-After", "1")
	}
	_ = reply(c, p.status, struct {
		Error *problem `json:"error"`
	}{p})
	return p
}

// unknownOutcome is the advice for a write that got no answer.
const unknownOutcome = "the outcome is unknown, so ask /v1/requests/{request}, or retry under the same Idempotency-Key"

// explain says what an error from ordering or executing a call means for it. The advice is for a call
// that got no answer.
func (s *server) explain(err error, advice string) *problem {
	if p := explainVerdict(err); p != nil {
		return p
	}
	switch {
	case errors.Is(err, rpc.Full), errors.Is(err, rpc.Overloaded):
		return problemf(http.StatusTooManyRequests, "pool_full", "%v; the call was not accepted, so try again", err)
	case errors.Is(err, rpc.UnknownAccount):
		return problemf(http.StatusServiceUnavailable, "not_a_member", "this node cannot order calls: %s", s.NotReady())
	case errors.Is(err, rpc.Expired):
		return problemf(http.StatusServiceUnavailable, "expired", "%v", err)
	case !errors.Is(err, context.DeadlineExceeded):
		return problemf(http.StatusServiceUnavailable, "unavailable", "%v; %s", err, advice)
	}
	if reason := s.NotReady(); reason != "" {
		return problemf(http.StatusServiceUnavailable, "unavailable", "%s; %s", reason, advice)
	}
	return problemf(http.StatusGatewayTimeout, "timeout", "no answer within %v; %s", CommitTimeout, advice)
}

// explainRead passes on nil.
func (s *server) explainRead(err error) error {
	if err == nil {
		return nil
	}
	return s.explain(err, "nothing was read, so try again")
}

// explainVerdict returns nil unless trying again would give the same error.
func explainVerdict(err error) *problem {
	if p, explained := errors.AsType[*problem](err); explained {
		return p
	}
	failure, failed := errors.AsType[*kv.Failure](err)
	switch {
	case errors.Is(err, kv.ErrLimit), failed && failure.Code == ledger.CodeTooLarge:
		return problemf(http.StatusRequestEntityTooLarge, ledger.CodeTooLarge, "%v", err)
	case errors.Is(err, ErrNoRights), failed && failure.Code == ledger.CodeForbidden:
		return problemf(http.StatusForbidden, ledger.CodeForbidden, "%v", err)
	case failed:
		return problemf(http.StatusBadRequest, failure.Code, "%v", err)
	case errors.Is(err, rpc.ErrKeyReused):
		return problemf(http.StatusBadRequest, "idempotency_key_reused", "this Idempotency-Key was used for a different call")
	case errors.Is(err, ledger.ErrPruned):
		return problemf(http.StatusGone, "pruned", "%v", err)
	}
	return nil
}
