package forward

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"
	"golang.org/x/net/http/httpguts"
)

// Header names, folded.
var (
	hopByHop = []string{
		"connection", "keep-alive", "proxy-connection", "proxy-authenticate", "proxy-authorization",
		"te", "trailer", "transfer-encoding", "upgrade",
	}
	// withheld headers describe the client's body or protocol, or are the gateway's to set.
	withheld = []string{
		"host", "expect", "proxy", "digest", "repr-digest", "x-http-method-override",
		"forwarded", "x-real-ip", "x-request-id",
	}
	withheldPrefixes = []string{"content-", "tus-", "upload-", "x-forwarded-"}
)

// HeaderOf copies the headers of a fasthttp request.
func HeaderOf(h *fasthttp.RequestHeader) http.Header {
	header := http.Header{}
	for name, value := range h.All() {
		header.Add(string(name), string(value))
	}
	return header
}

// endToEnd copies the well-formed headers that are not for one connection only.
func endToEnd(in http.Header) http.Header {
	hop := slices.Clone(hopByHop)
	for name, values := range in {
		if strings.EqualFold(name, "Connection") {
			for option := range strings.SplitSeq(strings.Join(values, ","), ",") {
				hop = append(hop, fold(option))
			}
		}
	}
	out := make(http.Header, len(in))
	for name, values := range in {
		if !httpguts.ValidHeaderFieldName(name) || slices.Contains(hop, fold(name)) {
			continue
		}
		for _, value := range values {
			if httpguts.ValidHeaderFieldValue(value) {
				out.Add(name, value)
			}
		}
	}
	return out
}

func requestHeader(req Request) http.Header {
	header := endToEnd(req.Header)
	for name := range header {
		folded := fold(name)
		if reserved(name) || slices.Contains(withheld, folded) ||
			slices.ContainsFunc(withheldPrefixes, func(p string) bool { return strings.HasPrefix(folded, p) }) {
			delete(header, name)
		}
	}
	for name, value := range map[string]string{
		"X-Forwarded-For": req.ClientIP, "X-Forwarded-Proto": req.Proto, "X-Forwarded-Host": req.Host,
		"X-Request-Id": req.Manifest.RequestID, "Sluice-Owner": url.PathEscape(req.Manifest.Owner),
	} {
		if value != "" && httpguts.ValidHeaderFieldValue(value) {
			header.Set(name, value)
		}
	}
	if header.Get("User-Agent") == "" {
		header.Set("User-Agent", "") // or net/http sends its own
	}
	return header
}

// Answer is the application's response.
type Answer struct {
	Status int
	Header http.Header
	Body   []byte
}

// Write makes the Answer the response. Where the gateway has set CORS headers or a
// request id already, they stand.
func (a *Answer) Write(resp *fasthttp.Response) {
	ownCORS := len(resp.Header.Peek("Access-Control-Allow-Origin")) > 0
	resp.SetStatusCode(a.Status)
	resp.Header.SetNoDefaultContentType(true)
	for name, values := range a.Header {
		switch {
		case name == "Content-Length", name == "Date",
			name == "X-Request-Id" && len(resp.Header.Peek(name)) > 0,
			ownCORS && strings.HasPrefix(name, "Access-Control-Allow-"):
			continue
		case name != "Vary" && name != "Set-Cookie" && name != "Access-Control-Expose-Headers":
			resp.Header.Del(name)
		}
		for _, value := range values {
			resp.Header.Add(name, value)
		}
	}
	resp.SetBodyRaw(a.Body)
}
