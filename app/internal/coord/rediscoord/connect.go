package rediscoord

import (
	"context"
	"errors"
	"net/url"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// mode is how Redis is run, as the URL's scheme says after its plus sign.
type mode string

const (
	single   mode = ""
	sentinel mode = "sentinel"
	cluster  mode = "cluster"
)

// noRetries is go-redis's way to say so. A repeated Allow would count twice.
const noRetries = -1

// connect makes the client, which dials when it is first used. It gives none of
// the parsers' messages, which quote the URL. A password with a stray / or ? shows
// up in them as a port, a path or an option.
func (b *backend) connect(rawURL string) error {
	u, err := url.Parse(rawURL)
	if err != nil {
		return errors.New("redis: the URL is malformed; percent-encode special characters in its password")
	}
	scheme, kind, _ := strings.Cut(u.Scheme, "+")
	form := "redis://[user:password@]host[:port][/database]"
	switch b.mode, u.Scheme = mode(kind), scheme; b.mode {
	case single:
		b.client = b.singleClient(rawURL)
	case sentinel:
		b.client, form = sentinelClient(u), "redis+sentinel://[user:password@]host:port[/database]?master_name=name[&addr=host:port]"
	case cluster:
		b.client, form = clusterClient(u), "redis+cluster://[user:password@]host:port[?addr=host:port]"
	}
	if b.client == nil {
		return errors.New("redis: the URL must have the form " + form + ", or rediss for TLS, and carry only options that go-redis knows")
	}
	return nil
}

func noNotifications() *maintnotifications.Config {
	return &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
}

func (b *backend) singleClient(rawURL string) redis.UniversalClient {
	opts, err := redis.ParseURL(rawURL)
	if err != nil {
		return nil
	}
	opts.ContextTimeoutEnabled, opts.DialTimeout, opts.DialerRetries, opts.MaxRetries = true, callTimeout, 1, noRetries
	opts.MaintNotificationsConfig = noNotifications()
	opts.OnConnect = func(ctx context.Context, conn *redis.Conn) error { return b.noticeRestart(ctx, conn) }
	return redis.NewClient(opts)
}

// sentinelClient takes the URL's user for Redis's, as the other forms do. go-redis
// would take it for the sentinels'.
func sentinelClient(u *url.URL) redis.UniversalClient {
	query := u.Query()
	username, password := query.Get("sentinel_username"), query.Get("sentinel_password")
	query.Del("sentinel_username")
	query.Del("sentinel_password")
	u.RawQuery = query.Encode()
	opts, err := redis.ParseFailoverURL(u.String())
	if err != nil || opts.MasterName == "" || opts.ReplicaOnly || opts.RouteByLatency || opts.RouteRandomly {
		return nil
	}
	if u.User != nil {
		opts.Username, opts.Password = opts.SentinelUsername, opts.SentinelPassword
	}
	opts.SentinelUsername, opts.SentinelPassword = username, password
	opts.ContextTimeoutEnabled, opts.DialTimeout, opts.DialerRetries, opts.MaxRetries = true, callTimeout, 1, noRetries
	// Shorter than a call, so that a silent sentinel leaves time to ask the others.
	opts.ReadTimeout = callTimeout * 3 / 4
	return redis.NewFailoverClient(opts)
}

func clusterClient(u *url.URL) redis.UniversalClient {
	opts, err := redis.ParseClusterURL(u.String())
	if err != nil || u.Path != "" && u.Path != "/" && u.Path != "/0" || opts.ReadOnly || opts.RouteByLatency || opts.RouteRandomly {
		return nil
	}
	opts.ContextTimeoutEnabled, opts.DialTimeout, opts.DialerRetries, opts.MaxRetries = true, callTimeout, 1, noRetries
	opts.MaintNotificationsConfig = noNotifications()
	// A primary that has fallen silent redirects nobody to its successor.
	opts.ReadTimeout, opts.ClusterStateReloadInterval = callTimeout, 2*time.Second
	return redis.NewClusterClient(opts)
}
