package forward

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/upload"
)

// modeHeader tells the application that the gateway will heed its KeepHeader.
const modeHeader = "Sluice-Keep-Files"

// named judges an answer on a route where the application names the files that it keeps.
func (f *Forwarder) named(req Request, resp *http.Response) Result {
	lines, files := resp.Header.Values(manifest.KeepHeader), req.Manifest.Files
	if lines == nil || len(files) == 0 {
		result := f.byStatus(req, resp)
		if resp.StatusCode >= 500 { // a proxy's, or that of a crash, which may have come after the files were recorded
			result.Outcome = Unknown
			if result.Err == nil {
				result.Err = upload.Errorf(resp.StatusCode, "backend_failed",
					"the application answered with the status %d and no %s; it may have recorded the upload", resp.StatusCode, manifest.KeepHeader)
			}
		}
		return result
	}
	unwanted, err := unnamed(files, strings.Join(lines, ","))
	switch {
	case err != nil:
		return failed(Unknown, 502, "backend_failed", err,
			"the application's "+manifest.KeepHeader+" header is not valid; it may have recorded the upload")
	case len(unwanted) < len(files):
		result := readAnswer(resp, true)
		result.Unwanted = unwanted
		return result
	case !req.Resumable || resp.StatusCode >= 400:
		return readAnswer(resp, false)
	case resp.StatusCode >= 300 && f.target.RedirectMeans != "success":
		return refusedByRedirect(resp)
	}
	// The client would take the application's status for success.
	return Result{Outcome: Refused, Err: upload.Errorf(422, "file_not_kept",
		"the application answered with the status %d, but did not keep the file", resp.StatusCode)}
}

// unnamed returns the ids of the files that a KeepHeader leaves out. A word that it
// does not know may be meant for any of them, so that is an error.
func unnamed(files []manifest.File, header string) (ids []string, err error) {
	kept, all := make(map[string]bool, len(files)), false
	for _, file := range files {
		kept[file.ID] = false
	}
	for word := range strings.SplitSeq(strings.ToLower(header), ",") {
		word = strings.TrimSpace(word)
		switch _, isFile := kept[word]; {
		case isFile:
			kept[word] = true
		case word == "all":
			all = true
		case word != "none" && word != "":
			return nil, fmt.Errorf("%.80q is not all, none or the id of one of the request's files", word)
		}
	}
	for _, file := range files {
		if !all && !kept[file.ID] {
			ids = append(ids, file.ID)
		}
	}
	return ids, nil
}
