// Package handlers holds the built-in upload handlers. Those with heavy
// dependencies are in the sub-packages sniff, compress and uploadlog.
//
// A handler keeps state for one request, so make a new chain for each. Put
// checks and filters first, and last the handler that keeps the bytes: Default's
// pair, Store or Discard.
package handlers

import (
	"io/fs"

	"github.com/sluice-gateway/sluice/upload"
)

// DefaultConfig adjusts the default chain.
type DefaultConfig struct {
	// MaxMemory bounds the bytes that one request's files hold in memory; a
	// negative value sends every file to disk. Default: 2.5 MiB.
	MaxMemory int64
	// Dir holds the temporary files. Default: os.TempDir().
	Dir string
	// FileMode is the permissions of a temporary file. Default: 0600.
	FileMode fs.FileMode
	// DirMode is the permissions of Dir, if it has to be created. Default: 0700.
	DirMode fs.FileMode
}

// Default returns a new default chain, a Memory and a TempFile: files stay in
// memory while the request's budget lasts, and spill over to disk beyond it.
func Default(config ...DefaultConfig) []upload.Handler {
	var c DefaultConfig
	if len(config) > 0 {
		c = config[0]
	}
	return []upload.Handler{
		&Memory{Max: c.MaxMemory},
		&TempFile{Dir: c.Dir, FileMode: c.FileMode, DirMode: c.DirMode},
	}
}
