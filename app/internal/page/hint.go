package page

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gabriel-vasile/mimetype"

	"github.com/sluice-gateway/sluice/internal/bytesize"
	"github.com/sluice-gateway/sluice/internal/mediatype"
)

// This file tells a visitor beforehand what the route takes.

// Narrow adds a bound on a file's size, unless it is 0, and one on its types,
// unless there are none.
func (c *Config) Narrow(maxSize int64, types []string) {
	c.MaxFileSize = min(cmp.Or(c.MaxFileSize, maxSize), cmp.Or(maxSize, c.MaxFileSize))
	if len(types) == 0 || mediatype.MatchAny(types, "*/*") {
		return
	}
	both := slices.Concat(c.Types, types)
	c.Types = slices.DeleteFunc(both, func(pattern string) bool {
		return !mediatype.MatchAny(types, pattern) || len(c.Types) > 0 && !mediatype.MatchAny(c.Types, pattern)
	})
}

// Accept is the attribute that has the browser's file picker offer the right files.
func (c Config) Accept() string {
	var accept []string
	for _, ext := range c.Extensions {
		accept = append(accept, "."+bareExtension(ext))
	}
	if accept == nil {
		accept = c.Types
	}
	return strings.Join(accept, ",")
}

// Hint returns sentences such as "Pictures or PDF, up to 20 MB each."
func (c Config) Hint() string {
	var bounds, sentences []string
	if kinds := c.kinds(); len(kinds) == 1 {
		bounds = append(bounds, kinds[0]+" only")
	} else if len(kinds) > 1 {
		bounds = append(bounds, strings.Join(kinds[:len(kinds)-1], ", ")+" or "+kinds[len(kinds)-1])
	}
	if c.MaxFileSize > 0 {
		bounds = append(bounds, "up to "+bytesize.Format(c.MaxFileSize)+" each")
	}
	if text := strings.Join(bounds, ", "); text != "" {
		sentences = append(sentences, strings.ToUpper(text[:1])+text[1:]+".")
	}
	if c.ExpireAfter > 0 {
		sentences = append(sentences, "Files are kept for "+period(c.ExpireAfter)+".")
	}
	return strings.Join(sentences, " ")
}

var families = map[string]string{"image/*": "pictures", "video/*": "videos", "audio/*": "audio", "text/*": "text", "font/*": "fonts"}

// kinds names the files as people do: by their extension, or by their family.
func (c Config) kinds() (kinds []string) {
	add := func(kind string) {
		if !slices.Contains(kinds, kind) {
			kinds = append(kinds, kind)
		}
	}
	for _, ext := range c.Extensions {
		add(strings.ToUpper(bareExtension(ext)))
	}
	if kinds != nil {
		return kinds
	}
	for _, pattern := range c.Types {
		name := mediatype.Canonical(mediatype.Bare(pattern))
		if known := mimetype.Lookup(name); known != nil && known.Extension() != "" {
			add(strings.ToUpper(known.Extension()[1:]))
		} else {
			add(cmp.Or(families[name], name))
		}
	}
	return kinds
}

func bareExtension(ext string) string { return strings.TrimLeft(strings.TrimSpace(ext), "*.") }

// period rounds down, so that no file goes sooner than was said.
func period(d time.Duration) string {
	unit, name := time.Second, "second"
	for larger, itsName := range map[time.Duration]string{time.Minute: "minute", time.Hour: "hour", 24 * time.Hour: "day"} {
		if larger > unit && (d%larger == 0 || d >= 3*larger) {
			unit, name = larger, itsName
		}
	}
	if d/unit != 1 {
		name += "s"
	}
	return fmt.Sprint(int64(d/unit), " ", name)
}
