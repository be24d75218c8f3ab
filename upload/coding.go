package upload

import (
	"strings"

	"golang.org/x/text/encoding/htmlindex"

	"github.com/sluice-gateway/sluice/upload/internal/split"
)

// ContentCoding returns the coding that the value of a Content-Encoding header
// names: "gzip", "deflate", "zstd", or "" for a body that is not compressed. For
// any other it returns the 415 that Parse would, so that a server can refuse
// before it reads the body. A charset, which some clients put there, is ignored.
func ContentCoding(header string) (coding string, err error) {
	for word := range strings.SplitSeq(header, ",") {
		switch word, _ = split.Value(word); word {
		case "gzip", "x-gzip", "deflate", "zstd":
			if coding != "" {
				return "", Errorf(415, "unsupported_content_encoding", "the Content-Encoding %.80q names several codings; compress the body once", header)
			}
			coding = strings.TrimPrefix(word, "x-")
		case "", "identity", "none", "binary", "7bit", "8bit":
		default:
			if _, err := htmlindex.Get(strings.TrimPrefix(word, "charset=")); err != nil {
				return "", Errorf(415, "unsupported_content_encoding", "the Content-Encoding %.80q is not supported; use gzip, deflate, zstd or none", header)
			}
		}
	}
	return coding, nil
}

// decodeBody has the parser read a compressed body through its decoder.
func (p *parser) decodeBody() error {
	if p.req.ContentEncoding == "" {
		return nil
	}
	coding, err := ContentCoding(p.req.ContentEncoding)
	if coding != "" {
		p.inflater = &inflater{coding: coding, sent: sentReader{r: p.req.Body}, mayBeEmpty: !p.req.IsFile}
		p.content = &body{ctx: p.ctx, r: p.inflater, limits: &p.limits, what: "decompressed request"}
		p.req.Body = p.content
	}
	return err
}

// checkTakeover refuses the form of a handler that took a compressed body for a plain one.
func (p *parser) checkTakeover() error {
	coding, err := ContentCoding(p.req.ContentEncoding)
	if coding != "" {
		return Errorf(415, "unsupported_content_encoding", "the body has the Content-Encoding %q; send it here without one", coding)
	}
	return err
}
