package download

import (
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/front"
)

// validators evaluate preconditions in the order of RFC 9110, section 13.2.2.
type validators struct {
	etag     string
	modified time.Time
}

func (v validators) failed(req front.Exchange) bool {
	if tags := req.List("If-Match"); tags != "" {
		return !v.matches(tags, false)
	}
	since, ok := v.date(req.List("If-Unmodified-Since"))
	return ok && v.modified.After(since)
}

func (v validators) unchanged(req front.Exchange) bool {
	if tags := req.List("If-None-Match"); tags != "" {
		return v.matches(tags, true)
	}
	since, ok := v.date(req.List("If-Modified-Since"))
	return ok && !v.modified.After(since)
}

func (v validators) allowsRange(req front.Exchange) bool {
	condition := req.List("If-Range")
	at, ok := v.date(condition)
	return condition == "" || condition == v.etag || ok && at.Equal(v.modified)
}

func (v validators) matches(tags string, weak bool) bool {
	for tag := range strings.SplitSeq(tags, ",") {
		if tag = strings.TrimSpace(tag); tag == v.etag || weak && tag == "W/"+v.etag {
			return true
		}
	}
	return tags == "*"
}

// date parses a date that can be compared with the file's.
func (v validators) date(text string) (time.Time, bool) {
	if text == "" || v.modified.IsZero() {
		return time.Time{}, false
	}
	t, err := http.ParseTime(text)
	return t, err == nil
}

// span is a run of bytes.
type span struct{ start, length int64 }

// parseRange returns the part of size bytes that a Range header asks for, with no
// positive length if that is unsatisfiable. It returns false for a header to ignore:
// one that is absent, malformed, in another unit or for several ranges.
func parseRange(header string, size int64) (span, bool) {
	unit, spec, _ := strings.Cut(header, "=")
	from, to, dash := strings.Cut(strings.Trim(spec, " \t,"), "-")
	first, hasFirst := position(from)
	last, hasLast := position(to)
	switch {
	case !dash || !strings.EqualFold(unit, "bytes"):
	case from == "" && hasLast:
		n := min(last, size)
		return span{size - n, n}, size > 0 || last == 0 // no Content-Range can describe the end of an empty file
	case hasFirst && to == "":
		return span{first, size - first}, true
	case hasFirst && hasLast && first <= last:
		return span{first, min(last, size-1) - first + 1}, true
	}
	return span{}, false
}

// position parses digits. A number too large for an int64 is past any file's end.
func position(digits string) (int64, bool) {
	if digits == "" || strings.Trim(digits, "0123456789") != "" {
		return 0, false
	}
	n, err := strconv.ParseInt(digits, 10, 64)
	if err != nil {
		n = math.MaxInt64
	}
	return n, true
}

// accepts reports whether an Accept-Encoding header takes coding, and does not prefer
// the plain bytes. A client that sends none, as curl by default, gets the plain bytes.
func accepts(header, coding string) bool {
	weights := map[string]float64{}
	for element := range strings.SplitSeq(strings.ToLower(header), ",") {
		name, params, _ := strings.Cut(element, ";")
		weight := 1.0
		if _, q, ok := strings.Cut(params, "q="); ok {
			weight, _ = strconv.ParseFloat(strings.TrimSpace(q), 64)
		}
		weights[strings.TrimPrefix(strings.TrimSpace(name), "x-")] = weight
	}
	weight := func(name string) float64 {
		if w, named := weights[name]; named {
			return w
		}
		return weights["*"]
	}
	return weight(coding) > 0 && weight(coding) >= weight("identity")
}
