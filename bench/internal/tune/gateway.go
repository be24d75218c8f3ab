package tune

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/sluice-gateway/sluice/app"
	"github.com/sluice-gateway/sluice/config"
)

// gateway is a real gateway on a loopback port of its own.
type gateway struct {
	addr   string
	log    failureLog
	cancel context.CancelFunc
	served chan error
}

func startGateway(cfg config.Config, storage string, clock *stepClock) (*gateway, error) {
	g := &gateway{served: make(chan error, 1)}
	opts := app.Options{Logger: new(zerolog.New(&g.log).Level(zerolog.InfoLevel))}
	if clock != nil {
		opts.Observe = clock.add
	}
	cfg.Storage = storage
	server, err := app.New(cfg, opts)
	if err != nil {
		return nil, err
	}
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, errors.Join(err, server.Close())
	}
	ctx, cancel := context.WithCancel(context.Background())
	g.addr, g.cancel = ln.Addr().String(), cancel
	go func() { g.served <- server.Serve(ctx, ln) }()
	return g, nil
}

// stop returns once the gateway has let go of its store.
func (g *gateway) stop() error {
	g.cancel()
	return <-g.served
}

// failureLog drops a gateway's log but for the last failure's cause, which its
// answers leave out.
type failureLog struct{ cause atomic.Pointer[string] }

func (*failureLog) Write(line []byte) (int, error) { return len(line), nil }

func (l *failureLog) WriteLevel(level zerolog.Level, line []byte) (int, error) {
	if level >= zerolog.ErrorLevel {
		var entry struct{ Error string }
		if json.Unmarshal(line, &entry) == nil && entry.Error != "" {
			l.cause.Store(&entry.Error)
		}
	}
	return len(line), nil
}

// restName stands for the time of a request that is spent in no step.
const restName = "socket and splitter"

// stepClock adds up the time spent in each step of a chain.
type stepClock struct {
	names []string
	spent []atomic.Int64
}

func newStepClock(chain []string) *stepClock {
	c := &stepClock{}
	for _, name := range chain {
		if !slices.Contains(c.names, name) {
			c.names = append(c.names, name)
		}
	}
	c.spent = make([]atomic.Int64, len(c.names))
	return c
}

func (c *stepClock) add(step string, spent time.Duration) {
	if i := slices.Index(c.names, step); i >= 0 {
		c.spent[i].Add(int64(spent))
	}
}

// shares divides the time of the samples' requests among the steps and the rest.
func (c *stepClock) shares(samples []sample) (shares []Share) {
	var total, steps int64
	for _, s := range samples {
		total += int64(s.busy)
	}
	for i := range c.spent {
		steps += c.spent[i].Load()
	}
	total = max(total, steps, 1)
	for i, name := range c.names {
		shares = append(shares, Share{name, float64(c.spent[i].Load()) / float64(total)})
	}
	return append(shares, Share{restName, float64(total-steps) / float64(total)})
}
