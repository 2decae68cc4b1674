package gateway

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/quorate-net/quorate/api/httpapi"
)

// metrics has names of its own, so that a query over the nodes does not count a gateway as one.
type metrics struct {
	http.Handler
	transactions prometheus.Counter
	errors       *prometheus.CounterVec
}

func newMetrics(s *store) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	with := promauto.With(registry)
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "quorate_gateway_ready", Help: "1 if a quorum of validators answers."}, func() float64 {
		if s.NotReady() == "" {
			return 1
		}
		return 0
	})
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "quorate_gateway_height", Help: "The last block that is known to be committed."}, func() float64 {
		return float64(s.Height())
	})
	return &metrics{
		Handler:      promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 16}),
		transactions: with.NewCounter(prometheus.CounterOpts{Name: "quorate_gateway_transactions_total", Help: "Transactions that were proven."}),
		errors:       with.NewCounterVec(prometheus.CounterOpts{Name: "quorate_gateway_http_errors_total", Help: "Errors that the API gave."}, []string{"code"}),
	}
}

func (m *metrics) Counter(code string) httpapi.Counter { return m.errors.WithLabelValues(code) }
