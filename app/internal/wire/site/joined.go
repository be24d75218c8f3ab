package site

import (
	"github.com/sluice-gateway/sluice/app/internal/ingest"
	"github.com/sluice-gateway/sluice/app/internal/notify/relay"
	"github.com/sluice-gateway/sluice/app/internal/resume"
	"github.com/sluice-gateway/sluice/upload"
)

// Field is a part of a form that is no file, as it was sent.
type Field struct {
	upload.Part
	Value string
}

// RelayJoined gives the application a file that has come in pieces, in a form with
// the fields that stood before and after the last of them.
func (e *Endpoint) RelayJoined(job *ingest.Job, g *resume.Gathering, before, after []Field) error {
	err := e.send(job, func(relayed *relay.Form) (*upload.Form, error) {
		if err := write(relayed, before); err != nil {
			return nil, err
		}
		received, err := g.Receive(relayed)
		if err == nil {
			err = write(relayed, after)
		}
		return received, err
	}, "content-range", "content-disposition")
	switch req := job.Request; {
	case mayComeAgain(req, err):
	case err == nil && req.Status() >= 300: // a redirect may as well lead to a login
		g.End(answered(req.Status()))
	default:
		g.End(err)
	}
	return err
}

func write(relayed *relay.Form, fields []Field) error {
	for _, field := range fields {
		if err := relayed.ReceiveField(field.Part, field.Value); err != nil {
			return err
		}
	}
	return nil
}
