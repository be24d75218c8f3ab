package admin

import (
	"cmp"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/sluice-gateway/sluice/internal/bufpool"
)

// Metrics counts a gateway's work, in a registry of its own.
type Metrics struct {
	registry               *prometheus.Registry
	requests, files, bytes *prometheus.CounterVec
	failures               *prometheus.CounterVec
	duration               *prometheus.HistogramVec
}

// NewMetrics returns the Metrics of a gateway that has running() uploads.
func NewMetrics(running func() int64) *Metrics {
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	gauge := func(name, help string, value func() int64) prometheus.Collector {
		return prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(value()) })
	}
	m := &Metrics{
		registry: prometheus.NewRegistry(),
		requests: counter("sluice_requests_total", "Requests that have ended.", "route", "method", "status"),
		failures: counter("sluice_failures_total", "Requests that the server, or something that it relies on, has failed.", "route"),
		files:    counter("sluice_files_total", "Files that were accepted.", "route"),
		bytes:    counter("sluice_file_bytes_total", "Bytes of the files that were accepted, as sent.", "route"),
		duration: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "sluice_request_duration_seconds", Help: "Time from a request's headers until its answer is ready.",
			Buckets: prometheus.ExponentialBuckets(0.001, 4, 12),
		}, []string{"route", "method"}),
	}
	m.registry.MustRegister(m.requests, m.failures, m.files, m.bytes, m.duration,
		gauge("sluice_uploads_running", "Uploads in progress on this node.", running),
		gauge("sluice_buffers_in_use", "Pooled buffers that are held.", bufpool.InUse),
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

// Observe records a request that has ended. route is empty if it matched none.
func (m *Metrics) Observe(route, method string, status int, failed bool, took time.Duration, files int, bytes int64) {
	route = cmp.Or(route, "none")
	switch method { // a client must not be able to make up labels
	case "GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS":
	default:
		method = "other"
	}
	m.requests.WithLabelValues(route, method, strconv.Itoa(status)).Inc()
	m.duration.WithLabelValues(route, method).Observe(took.Seconds())
	// The series starts at 0, or an alert on its increase would miss the first failure.
	if failures := m.failures.WithLabelValues(route); failed {
		failures.Inc()
	}
	if files > 0 {
		m.files.WithLabelValues(route).Add(float64(files))
		m.bytes.WithLabelValues(route).Add(float64(bytes))
	}
}
