package node_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// forbidExtras makes a field that the description leaves out an error.
func forbidExtras(ref *openapi3.SchemaRef) {
	if ref == nil {
		return
	}
	if s := ref.Value; len(s.Properties) > 0 {
		s.WithoutAdditionalProperties()
	}
	for _, property := range ref.Value.Properties {
		forbidExtras(property)
	}
	forbidExtras(ref.Value.Items)
}

func conform(t *testing.T, what string, schema *openapi3.SchemaRef, text string) {
	t.Helper()
	var value any
	forbidExtras(schema)
	fixture.Must(t, json.Unmarshal([]byte(text), &value))
	if err := schema.Value.VisitJSON(value); err != nil {
		t.Errorf("%s: %.400s", what, err)
	}
}

func checkOperation(c *cluster, server int, op *openapi3.Operation, method, url, body string) {
	if op.Security == nil {
		refused := c.call(server, method, url, body, "Authorization: none").expect(http.StatusUnauthorized)
		conform(c.t, op.OperationID, op.Responses.Default().Value.Content.Get("application/json").Schema, refused.body)
	}
	if op.OperationID == "watch" {
		method = http.MethodHead // the body has no end
	}
	r := c.call(server, method, url, body).expect(http.StatusOK)
	kind := r.header.Get("Content-Type")
	if media := op.Responses.Status(http.StatusOK).Value.Content.Get(kind); media == nil {
		c.t.Errorf("%s gives %s", op.OperationID, kind)
	} else if kind == "application/json" {
		conform(c.t, op.OperationID, media.Schema, r.body)
	}
}

func TestTheServersAreAsDescribed(t *testing.T) {
	onBothServers(t, func(t *testing.T, c *cluster, server int) {
		doc, err := openapi3.NewLoader().LoadFromData([]byte(c.call(server, "GET", "/openapi.yaml", "").expect(200).body))
		fixture.Must(t, err)
		fixture.Must(t, doc.Validate(t.Context()))
		checkOperations(c, server, doc)

		_, err = c.client(0).Govern(t.Context(), codec.Encode(membership.Action{
			Verb: membership.Propose, Open: membership.DefaultOpen, Change: membership.Change{Kind: membership.SetProtocol, Value: "pbft"},
		}))
		fixture.Must(t, err)
		c.call(0, "GET", "/v1/kv", "").expect(200)
		proposals := c.call(0, "GET", "/v1/proposals", "").expect(200, "switch to protocol pbft")
		conform(t, "proposals", doc.Components.Schemas["Proposals"], proposals.body)
		last := fmt.Sprintf("/v1/blocks/%d?transactions=1", c.call(0, "GET", "/v1/status", "").fields().Height)
		conform(t, "a block", doc.Components.Schemas["Block"], c.call(0, "GET", last, "").expect(200, "propose to switch").body)
		stream := c.watchOn(server, "?from=1")
		for line := ""; !strings.HasPrefix(line, "data: "); {
			line, err = stream.ReadString('\n')
			fixture.Must(t, err)
			if strings.HasPrefix(line, "data: ") {
				conform(t, "an event", doc.Components.Schemas["Change"], line[len("data: "):])
			}
		}
	})
}

func checkOperations(c *cluster, server int, doc *openapi3.T) {
	const txn = `{"if": [{"key": "k", "version_not_in": [99]}], "then": [{"op": "get", "key": "k"}, {"op": "add", "key_base64": "/w==", "delta": 1},
		{"op": "delete_prefix", "key": "none"}]}`
	conform(c.t, "a transaction", doc.Components.Schemas["Transaction"], txn)
	put := c.call(server, "PUT", "/v1/kv/k", "\xff").expect(200).fields()
	fill := strings.NewReplacer("{key}", "k", "{id}", put.Request, "{height}", "1")
	values := map[string]string{"hold": "true", "start": "1", "limit": "5", "stale": "false", "transactions": "9", "prefix": "k", "index": "0"}

	for _, method := range []string{http.MethodPost, http.MethodGet, http.MethodPut, http.MethodDelete} {
		for _, path := range slices.Sorted(maps.Keys(doc.Paths.Map())) {
			item, url := doc.Paths.Value(path), fill.Replace(path)+"?"
			op := item.GetOperation(method)
			switch {
			case c.isGateway(server) && item.Get != nil && !slices.Contains(item.Get.Tags, "gateway"):
				c.call(server, method, url, "").expect(http.StatusNotFound, "no_such_route")
			case op == nil:
				c.call(server, method, url, "").expect(http.StatusMethodNotAllowed)
			default:
				for _, p := range op.Parameters {
					if p.Value.In == "query" {
						url += fmt.Sprintf("%s=%s&", p.Value.Name, values[p.Value.Name])
					}
				}
				checkOperation(c, server, op, method, url, txn)
			}
		}
	}
}
