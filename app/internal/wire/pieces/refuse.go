package pieces

import (
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/upload"
)

// This file finds the pieces that cannot be joined, so that none is stored as a file.

func unjoinable(sender, advice string) error {
	return upload.Errorf(400, "unjoinable_piece", "this is one piece of a file, as %s sends it, and it cannot be joined; %s", sender, advice)
}

const sendWhole = "switch the uploader's chunking off, or use tus, Dropzone or FilePond. " +
	"If the application joins pieces itself, set the route's pieces to pass"

var errVue = unjoinable("vue-upload-component", sendWhole)

// startsSession reports whether a bare body is the JSON with which vue-upload-component
// asks for a session for its pieces.
func (c *call) startsSession() bool {
	req := c.req
	if req.Method() != http.MethodPost || req.Header("Content-Type") != "application/json" || req.Header("Expect") != "" ||
		req.Length() <= 0 || req.Length() > maxGlance {
		return false
	}
	var start struct {
		Phase      string
		Size, Name json.RawMessage
		Type       json.RawMessage `json:"mime_type"`
	}
	return json.Unmarshal(c.body.all(), &start) == nil && start.Phase == "start" && start.Size != nil && start.Name != nil && start.Type != nil
}

// The names of a piece's number and of the count, in lower case and without - and _.
var (
	numberNames = []string{"chunk", "chunkindex", "chunknumber", "chunknum", "chunkno", "chunkid", "currentchunk"}
	countNames  = []string{"chunks", "totalchunks", "totalchunk", "chunkcount", "chunkscount", "chunkstotal", "chunktotal", "totalchunkcount", "numchunks"}
	unbroken    = strings.NewReplacer("-", "", "_", "")
)

// mayDescribePiece is a quick test of a field's name, which every form goes through.
func mayDescribePiece(name string) bool {
	return strings.Contains(name, mark) || name == "metadata" || strings.HasSuffix(name, "offset")
}

// refuse returns an error if params show a file to be a piece.
func refuse(p params) error {
	switch found, err := recognize(p); {
	case err != nil:
		return err
	case found != nil && !found.isWhole():
		return unjoinable(found.library, "send the fields that describe it before the file, within the first 8 KiB of a body that is not compressed")
	}
	var kendo struct{ UploadUID, TotalChunks json.RawMessage }
	if json.Unmarshal([]byte(p.get("metadata")), &kendo) == nil && kendo.UploadUID != nil && kendo.TotalChunks != nil {
		return unjoinable("Kendo UI", sendWhole)
	}
	var devExtreme struct{ TotalCount, TotalChunks int64 }
	if json.Unmarshal([]byte(p.get("chunkMetadata")), &devExtreme) == nil && max(devExtreme.TotalCount, devExtreme.TotalChunks) > 1 {
		return unjoinable("DevExtreme", sendWhole)
	}
	switch {
	case p.get("phase") == "upload" && isNumber(p.get("start_offset")):
		return errVue
	case p.get("name") != "" && isNumber(p.get("offset")) && isNumber(p.get("total")) && p.get("offset") != "0":
		return unjoinable("Plupload without send_chunk_number", "switch that setting on")
	}

	numbered, count := false, uint64(0)
	note := func(name, value string) {
		if n, err := strconv.ParseUint(value, 10, 63); err == nil && strings.Contains(name, mark) {
			name = unbroken.Replace(strings.ToLower(name))
			if numbered = numbered || slices.Contains(numberNames, name); slices.Contains(countNames, name) {
				count = n
			}
		}
	}
	for name := range p.query {
		note(name, p.query.Get(name))
	}
	for name, value := range p.fields.All() {
		note(name, value)
	}
	switch {
	case !numbered || count < 2:
		return nil
	case p.get("chunk-index") != "":
		return unjoinable("Syncfusion", sendWhole)
	}
	return unjoinable("an uploader that Sluice does not know", sendWhole)
}
