package config

// Route is one place to upload to: POST on Path, and PUT on Path/<name>.
type Route struct {
	// Path is such as /upload.
	Path string `yaml:"path"`
	// Tus is where the route takes resumable uploads, or "off".
	// Default: /tus/ for the first route, off for the others.
	Tus string `yaml:"tus"`
	// TusExpireAfter is how long an unfinished upload is kept after its last
	// byte. Default: 24h.
	TusExpireAfter Duration `yaml:"tus_expire_after"`
	// Auth replaces the top-level one. An empty one (auth: {}) opens the route.
	Auth *Auth `yaml:"auth"`
	// Limits override the top-level ones, field by field.
	Limits Limits `yaml:"limits"`
	// Chain lists the handlers in order. Default: digest, store.
	Chain []Step `yaml:"chain"`
	// Validate holds the rules for files by field name; "*" is for the others.
	Validate map[string]Rule `yaml:"validate"`
	// Storage replaces the top-level one.
	Storage string `yaml:"storage"`
	// Key is the pattern of a file's key in the storage. Default: {id}.
	Key string `yaml:"key"`
	// ExpireAfter removes stored files after this long. Default: never.
	ExpireAfter Duration `yaml:"expire_after"`
	// Forward passes the request on to the application, which answers it.
	Forward *Target `yaml:"forward"`
	// Webhook tells the application after the client has its answer.
	Webhook *Target `yaml:"webhook"`
	// Redirect is where a browser's plain form is sent after success.
	Redirect string `yaml:"redirect"`
}

// Target is an endpoint of the application.
type Target struct {
	URL string `yaml:"url"`
	// Secret signs what is sent.
	Secret Secret `yaml:"secret"`
	// Timeout bounds one attempt. Default: 30s.
	Timeout Duration `yaml:"timeout"`
}

// Rule is what the files of one field must satisfy. Zero fields ask nothing,
// except that a file must not be empty unless AllowEmpty is set.
type Rule struct {
	Required      bool     `yaml:"required"`
	AllowEmpty    bool     `yaml:"allow_empty"`
	MaxNameLength int      `yaml:"max_name_length"`
	MinSize       Size     `yaml:"min_size"`
	MaxSize       Size     `yaml:"max_size"`
	Extensions    []string `yaml:"extensions"`
	Types         []string `yaml:"types"`
	MinFiles      int      `yaml:"min_files"`
	MaxFiles      int      `yaml:"max_files"`
}

// Step is one handler of a chain. In YAML it is a name, or a name with options:
//
//	chain:
//	  - sniff: {allow: [image/*]}
//	  - digest
//	  - store
type Step struct {
	// Name is quota, sniff, digest, clamav, compress, progress, log, store or
	// discard, or one that the embedding program registered.
	Name string
	// ChunkSize, the option chunk_size of every step, replaces the handler's vote.
	ChunkSize Size

	// The options of the built-in that Name picks.
	Quota    QuotaOptions
	Sniff    SniffOptions
	Digest   DigestOptions
	ClamAV   ClamAVOptions
	Compress CompressOptions
	// Options are those of a registered handler.
	Options map[string]string

	// Source is where the step was written, such as "sluice.yaml:12", for error
	// messages. It is empty for a step built in Go.
	Source string
}

// QuotaOptions bound the bytes of a file, of a request's files, and of all that
// an owner has stored. Zero is no bound.
type QuotaOptions struct {
	File    Size `yaml:"file"`
	Request Size `yaml:"request"`
	Owner   Size `yaml:"owner"`
}

// SniffOptions are media types or patterns such as image/*. Deny wins.
type SniffOptions struct {
	Allow []string `yaml:"allow"`
	Deny  []string `yaml:"deny"`
}

// DigestOptions lists the checksums: crc32c, sha256, md5. Default: crc32c.
type DigestOptions struct {
	Algorithms []string `yaml:"algorithms"`
}

// ClamAVOptions say how to reach clamd.
type ClamAVOptions struct {
	// Address is host:port, or the path of a Unix socket. Default: 127.0.0.1:3310.
	Address string `yaml:"address"`
	// Timeout bounds each exchange with clamd. Default: the handler's.
	Timeout Duration `yaml:"timeout"`
}

// CompressOptions pick the coding.
type CompressOptions struct {
	// Format is gzip or zstd. Default: gzip.
	Format string `yaml:"format"`
	// Level is the format's own. Default: its fastest.
	Level int `yaml:"level"`
}
