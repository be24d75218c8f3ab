package config

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// stores resolves the settings of storage and Redis.
func (r *resolver) stores(c *Config) {
	defaults := Default()
	fill(r, &c.Storage, defaults.Storage, "storage")
	c.Storage = r.storage(c.Storage, "storage")
	fill(r, &c.FileMode, defaults.FileMode, "file_mode")
	fill(r, &c.DirMode, defaults.DirMode, "dir_mode")
	if c.FileMode&0o400 == 0 || c.FileMode > 0o777 {
		r.add("file_mode", "%v must let the owner read, and be at most 0777", c.FileMode)
	}
	if c.DirMode&0o700 != 0o700 || c.DirMode > 0o777 {
		r.add("dir_mode", "%v must let the owner read, write and enter, and be at most 0777", c.DirMode)
	}

	r.chunkSize(c.ChunkSize, "chunk_size")
	if c.WindowSize > 0 && (c.WindowSize < 4<<10 || c.WindowSize > 1<<30) {
		r.add("window_size", "%v is not between 4 KiB and 1 GiB", c.WindowSize)
	}
	r.s3(&c.S3)
	r.serviceURL(c.Catalog, "catalog", "postgres://USER:PASSWORD@host:5432/database", "postgres", "postgresql")
	r.serviceURL(c.Redis, "redis", "redis://:PASSWORD@host:6379/0",
		"redis", "rediss", "unix", "redis+sentinel", "rediss+sentinel", "redis+cluster", "rediss+cluster")
}

func (r *resolver) chunkSize(size Size, path string) {
	if size%4 != 0 || size > 2<<30 {
		r.add(path, "%v is not a multiple of 4 bytes between 4 B and 2 GiB", size)
	}
}

// objectStores maps the scheme of each kind of object store to its name for a bucket.
var objectStores = map[string]string{"s3": "bucket", "gs": "bucket", "azure": "container"}

func (r *resolver) storage(place, path string) string {
	scheme, rest, _ := strings.Cut(place, ":")
	scheme = strings.ToLower(scheme)
	rest, isURL := strings.CutPrefix(rest, "//")
	name, _, _ := strings.Cut(rest, "/")
	switch bucket := objectStores[scheme]; {
	case place == "~" || strings.HasPrefix(place, "~/"):
		r.add(path, "~ is not expanded; write the whole path, or ${HOME} in the file")
	case bucket == "" && strings.Contains(place, "://"):
		r.add(path, "is neither a directory nor s3://bucket/prefix, gs://bucket/prefix or azure://container/prefix")
	case bucket == "" || !strings.Contains(place, ":"):
	case !isURL:
		r.add(path, "a %s is written %s://%[1]s/prefix", bucket, scheme)
	case name == "" || strings.ContainsAny(name, "@:? ") || scheme == "azure" && strings.Contains(name, "."):
		r.add(path, "%s:// needs a %s's name; the endpoint and credentials go in the provider's own variables", scheme, bucket)
	default:
		return scheme + "://" + strings.TrimRight(rest, "/")
	}
	return place
}

var storageClass = regexp.MustCompile(`^[A-Z0-9_-]*$`)

func (r *resolver) s3(s *S3) {
	if s.PartSize > 0 && (s.PartSize < 5<<20 || s.PartSize > 5<<30) {
		r.add("s3.part_size", "%v is not between 5 MiB and 5 GiB, as S3 requires", s.PartSize)
	}
	if s.Memory > 0 && s.Memory < 1<<20 {
		r.add("s3.memory", "%v is less than 1 MiB", s.Memory)
	}
	switch {
	case strings.EqualFold(s.Encryption, "AES256"):
		if s.Encryption = "AES256"; s.KMSKey != "" {
			r.add("s3.kms_key", "cannot go with the encryption AES256, which uses the provider's own key; set aws:kms")
		}
	case s.Encryption != "":
		s.Encryption = r.word(s.Encryption, "s3.encryption", "AES256", "aws:kms", "aws:kms:dsse")
	case s.KMSKey != "":
		s.Encryption = "aws:kms"
	}
	if strings.ContainsFunc(s.KMSKey, func(c rune) bool { return c <= ' ' || c > '~' }) {
		r.add("s3.kms_key", "is not a key's id, ARN or alias, which is ASCII without spaces")
	}
	// Providers have classes of their own, so any name may be right.
	switch s.StorageClass = strings.ToUpper(s.StorageClass); {
	case !storageClass.MatchString(s.StorageClass):
		r.add("s3.storage_class", "%q is not the name of a class, such as STANDARD_IA", s.StorageClass)
	case s.StorageClass == "GLACIER" || s.StorageClass == "DEEP_ARCHIVE":
		r.add("s3.storage_class", "a file in %s cannot be read until it is restored; use GLACIER_IR, or a lifecycle rule", s.StorageClass)
	}
}

// serviceURL checks the URL of a service. It never quotes it, as it may hold a password.
func (r *resolver) serviceURL(raw Secret, path, example string, schemes ...string) {
	if raw == "" {
		return
	}
	u, err := url.Parse(string(raw))
	if err != nil || !slices.Contains(schemes, u.Scheme) || u.Host == "" && u.Path == "" {
		r.add(path, "is not a URL such as %s; special characters in a password need %%-escapes", example)
	}
}
