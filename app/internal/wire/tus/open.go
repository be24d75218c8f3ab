package tus

import (
	"github.com/sluice-gateway/sluice/app/internal/ingest"
	"github.com/sluice-gateway/sluice/app/internal/resume"
)

// Open returns a job's handle on an upload that came by tus.
func Open(uploads *resume.Uploads, job *ingest.Job, id string) *resume.Upload {
	return uploads.Open(job, id, (&Endpoint{Uploads: uploads}).Describe)
}
