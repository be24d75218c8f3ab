package config

// Route is one place to upload to: POST on Path, and PUT on Path/<name>.
type Route struct {
	// Path is such as /upload, or a pattern such as /docs/{id}/edit or /admin/*,
	// which takes only forms.
	Path string `yaml:"path"`
	// Relay passes each form on to Config.Upstream, and keeps nothing. Default: true
	// for a pattern, or a Chain without a store, unless the route says how to keep files.
	Relay *bool `yaml:"relay"`
	// Pieces says what becomes of a file that an uploader sends in pieces: "join" or
	// "pass". Default: join, unless an application gets the route's uploads. On a route
	// that relays, the pieces wait in Config.Storage.
	Pieces string `yaml:"pieces"`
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
	// Charset is that of file names and fields that declare none, by a name that
	// browsers know, such as shift_jis. Default: UTF-8, or else Windows-1252.
	Charset string `yaml:"charset"`
	// Storage replaces the top-level one.
	Storage string `yaml:"storage"`
	// Key is the pattern of a file's key in the storage. Default: {id}.
	Key string `yaml:"key"`
	// ExpireAfter removes stored files after this long. Default: never.
	ExpireAfter Duration `yaml:"expire_after"`
	// Download says how the route's files are served.
	Download Download `yaml:"download"`
	// Delete lets a file's owner delete it. Default: true, unless Forward.NamesFiles.
	Delete *bool `yaml:"delete"`
	// Forward passes the request on to the application, which answers it.
	Forward *Target `yaml:"forward"`
	// Webhook tells the application after the client has its answer.
	Webhook *Target `yaml:"webhook"`
	// Redirect is where a browser's plain form is sent after success.
	Redirect string `yaml:"redirect"`
}

// Download says how a route's files are served. The zero value sends a file to
// its owner alone, as an attachment that no shared cache keeps.
type Download struct {
	// Public lets anyone who has a file's URL read it.
	Public bool `yaml:"public"`
	// Inline lets browsers show pictures, audio, video and plain text.
	Inline bool `yaml:"inline"`
	// MaxAge is how long a cache may keep a file without asking again.
	MaxAge Duration `yaml:"max_age"`
	// RedirectAbove sends larger files by a redirect to a short-lived URL of the
	// object store. Default: never.
	RedirectAbove Size `yaml:"redirect_above"`
}

// Target is an endpoint of the application.
type Target struct {
	// URL is required, but Route.Forward defaults to Config.Upstream with KeepPath and KeepHost.
	URL string `yaml:"url"`
	// Secret signs what is sent.
	Secret Secret `yaml:"secret"`
	// Timeout bounds one attempt. Default: 30s.
	Timeout Duration `yaml:"timeout"`
	// KeepHost, for Forward only, sends the client's Host instead of the URL's.
	KeepHost bool `yaml:"keep_host"`
	// RedirectMeans, for Forward only, says what an answer of 3xx means: "success" or
	// "failure". Default: success for a form or a PUT, whose client is given the
	// redirect, and failure for a resumable upload, whose client is not.
	RedirectMeans string `yaml:"redirect_means"`
	// KeepPath sends a forwarded request with the client's method and path, below the
	// URL's own path. It is for Route.Forward only.
	KeepPath bool `yaml:"keep_path"`
	// KeepFiles says which files stay after the application has answered: "accepted",
	// for all if its status is a success, or "named", for those that its answer names.
	// It is for Route.Forward only. Default: accepted.
	KeepFiles string `yaml:"keep_files"`
}

// NamesFiles reports whether a resolved target's answers name the files that stay.
// It is false for nil.
func (t *Target) NamesFiles() bool { return t != nil && t.KeepFiles == "named" }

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
