// Package metrics is a node's Prometheus metrics.
package metrics

import (
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/quorate-net/quorate/api/httpapi"
	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/ledger"
)

// Metrics serves them over HTTP. Each node has a registry of its own, so that a
// program can embed several.
type Metrics struct {
	http.Handler
	transactions, requests prometheus.Counter
	commit, fsync          prometheus.Histogram
	errors                 *prometheus.CounterVec
	recentSyncs            recentSyncs
}

// New returns the metrics of the node with that status.
func New(status func() rpc.Status) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), gauges(status))
	with := promauto.With(registry)
	seconds := func(name, help string) prometheus.Histogram {
		return with.NewHistogram(prometheus.HistogramOpts{Name: name, Help: help, Buckets: prometheus.ExponentialBuckets(0.00025, 2, 16)})
	}
	return &Metrics{
		Handler:      promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 16}),
		transactions: with.NewCounter(prometheus.CounterOpts{Name: "quorate_transactions_total", Help: "Transactions committed."}),
		requests:     with.NewCounter(prometheus.CounterOpts{Name: "quorate_requests_total", Help: "Signed requests committed."}),
		commit:       seconds("quorate_commit_seconds", "From a block's time, by its proposer's clock, to its commit here."),
		fsync:        seconds("quorate_vote_log_sync_seconds", "One write and fsync of the vote log."),
		errors:       with.NewCounterVec(prometheus.CounterOpts{Name: "quorate_http_errors_total", Help: "Errors that the API gave."}, []string{"code"}),
	}
}

// Committed counts a block. Its age counts only if it is current, not caught up with.
func (m *Metrics) Committed(b *ledger.Block, current bool) {
	transactions := 0
	for _, record := range b.Records {
		transactions += len(record.Results)
	}
	m.transactions.Add(float64(transactions))
	m.requests.Add(float64(len(b.Records)))
	if current {
		m.commit.Observe(max(0, time.Since(time.UnixMilli(b.Time)).Seconds()))
	}
}

// gauges reads the status at each scrape, so a member that leaves takes its series along.
type gauges func() rpc.Status

func (gauges) Describe(chan<- *prometheus.Desc) {}

func flag(set bool) float64 {
	if set {
		return 1
	}
	return 0
}

func (g gauges) Collect(out chan<- prometheus.Metric) {
	s, labels := g(), prometheus.Labels(nil)
	emit := func(kind prometheus.ValueType, name, help string, value float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("quorate_"+name, help, nil, labels), kind, value)
	}
	gauge := func(name, help string, value float64) { emit(prometheus.GaugeValue, name, help, value) }
	gauge("ready", "1 if the node is up to date and hears from a quorum.", flag(s.Ready))
	gauge("margin", "How many more validators may fail before nothing commits.", float64(s.Margin))
	gauge("height", "The last committed block.", float64(s.Height))
	gauge("pruned_height", "The last block that is no longer kept.", float64(s.Pruned))
	gauge("epoch", "The current epoch.", float64(s.Epoch))
	gauge("view", "The current view.", float64(s.View))
	gauge("pending_requests", "Requests in the pool.", float64(s.Pending))
	gauge("clients", "Connected clients.", float64(s.Clients))
	gauge("evidence", "Validators caught signing conflicting votes.", float64(len(s.Evidence)))
	for _, code := range rpc.TroubleCodes {
		labels = prometheus.Labels{"code": string(code)}
		has := slices.ContainsFunc(s.Troubles, func(t rpc.Trouble) bool { return t.Code == code })
		gauge("trouble", "1 while the node has this trouble with its machine.", flag(has))
	}
	labels = prometheus.Labels{"name": s.Name, "role": s.Role, "protocol": s.Protocol, "primary": s.Primary, "version": s.Version}
	gauge("info", "Always 1.", 1)
	for _, p := range s.Peers {
		labels = prometheus.Labels{"peer": p.Name, "region": p.Region}
		gauge("peer_connected", "1 if the peer is connected and heard.", flag(p.Connected))
		gauge("peer_height", "The last committed block that the peer reported.", float64(p.Height))
		gauge("peer_view", "The view that the peer reported.", float64(p.View))
		gauge("peer_clock_skew_seconds", "How far the peer's clock is ahead.", float64(p.ClockSkew)/1000)
		emit(prometheus.CounterValue, "peer_sent_bytes_total", "Bytes sent to the peer.", float64(p.BytesSent))
	}
}

// Counter returns the counter of one of the API's errors.
func (m *Metrics) Counter(code string) httpapi.Counter { return m.errors.WithLabelValues(code) }
