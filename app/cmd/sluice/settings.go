package main

import (
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"

	"github.com/alecthomas/kong"

	"github.com/sluice-gateway/sluice/config"
)

// settings are the flags that the commands share. They are text for config to
// read, and nil unless given, so that they override only then.
type settings struct {
	Config         string  `short:"c" placeholder:"FILE" help:"YAML file with the settings."`
	Listen         *string `placeholder:"HOST:PORT" help:"Address to serve on (default 127.0.0.1:8080)."`
	Upstream       *string `placeholder:"URL" help:"An application to stand in front of, such as http://127.0.0.1:8000."`
	Storage        *string `placeholder:"DIR|URL" help:"Where files are kept: a directory (default ./data), or an s3://, gs:// or azure:// URL."`
	Fsync          *bool   `help:"Make files durable before they are acknowledged (default true; --fsync=false turns it off)."`
	MaxFileSize    *string `placeholder:"SIZE" help:"Largest file, such as 10MiB (default 64GiB)."`
	MaxRequestSize *string `placeholder:"SIZE" help:"Largest request body (default 64GiB, or what --max-file-size needs)."`
	AllowAnonymous *bool   `help:"Serve routes without authentication on an address other than loopback."`
	PublicURL      *string `placeholder:"URL" help:"The gateway's address from outside, with any path prefix."`
	TLSCertFile    *string `placeholder:"FILE" help:"Certificate chain in PEM, to serve HTTPS."`
	TLSKeyFile     *string `placeholder:"FILE" help:"The certificate's key in PEM."`
	Page           *bool   `help:"Serve the upload page at / (default true)."`
	Redis          *string `placeholder:"URL" help:"Redis through which nodes share locks, quotas, rate limits and progress."`
	AdminListen    *string `placeholder:"HOST:PORT" help:"Address for /metrics and /debug/pprof/ (default off)."`
	ChunkSize      *string `placeholder:"SIZE" help:"Largest chunk that the store asks for (default: the window size)."`
	WindowSize     *string `placeholder:"SIZE" help:"Largest read from a socket (default 512KiB)."`
	LogLevel       *string `placeholder:"LEVEL" help:"One of debug, info, warn, error and off (default info)."`
	LogFormat      *string `placeholder:"FORMAT" help:"One of text, json and auto, which is text on a terminal (default auto)."`
}

// hideServerFlags keeps the settings that matter only to a server out of the help
// of the other commands. They still take them, so one command line serves all.
func hideServerFlags(app *kong.Application) {
	for _, command := range app.Leaves(false) {
		shown := []string{"config", "storage", "redis"}
		if command.Name == "token" {
			shown = []string{"config", "listen", "public-url"}
		}
		for _, flag := range command.Flags {
			if flag.Group != nil && flag.Group.Key == "Settings" {
				flag.Hidden = !slices.Contains(shown, flag.Name)
			}
		}
	}
}

// load returns the settings from the file, the environment and the flags, not
// yet resolved.
func (s *settings) load() (config.Config, error) {
	flags := map[string]string{}
	for name, value := range map[string]*string{
		"listen": s.Listen, "upstream": s.Upstream, "storage": s.Storage, "max-file-size": s.MaxFileSize, "max-request-size": s.MaxRequestSize,
		"public-url": s.PublicURL, "tls-cert-file": s.TLSCertFile, "tls-key-file": s.TLSKeyFile, "redis": s.Redis,
		"admin-listen": s.AdminListen, "chunk-size": s.ChunkSize, "window-size": s.WindowSize,
		"log-level": s.LogLevel, "log-format": s.LogFormat,
	} {
		if value != nil {
			flags[name] = *value
		}
	}
	for name, value := range map[string]*bool{"fsync": s.Fsync, "allow-anonymous": s.AllowAnonymous, "page": s.Page} {
		if value != nil {
			flags[name] = strconv.FormatBool(*value)
		}
	}
	return config.Load(config.Sources{File: s.Config, Env: os.Environ(), Flags: flags})
}

// localURL returns where this machine reaches a gateway with these settings.
func localURL(cfg config.Config) string {
	scheme, address := "http://", cfg.Listen
	if cfg.TLS.CertFile != "" {
		scheme = "https://"
	}
	if host, port, err := net.SplitHostPort(address); err == nil {
		if addr, _ := netip.ParseAddr(host); host == "" || addr.IsUnspecified() {
			address = net.JoinHostPort("127.0.0.1", port)
		}
	}
	return scheme + address
}
