package resumable

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/sluice-gateway/sluice/app/internal/resumable/header"
)

// stateVersion is raised for a change that older versions would misread.
const stateVersion = 1

// state is what is stored with an upload's bytes. Its JSON is a stored format.
type state struct {
	Version int    `json:"version"`
	Route   string `json:"route,omitempty"`
	Owner   string `json:"owner,omitempty"`
	// Length is -1 while it is deferred.
	Length int64 `json:"length"`
	// Metadata and Concat are the headers of the creation, as they were sent.
	Metadata string `json:"metadata,omitempty"`
	Concat   string `json:"concat,omitempty"`
	// CRC32C covers the checkpointed bytes.
	CRC32C  uint32    `json:"crc32c"`
	Expires time.Time `json:"expires"`

	// File is written before the file is published, so that a crash cannot make
	// a second attempt publish it again.
	File *publication `json:"file,omitempty"`
	// Done and Refusal are the two endings. The bytes are gone after either.
	Done    bool     `json:"done,omitempty"`
	Refusal *refusal `json:"refusal,omitempty"`
	// Into names the final upload that has used up this partial one, which is then Done.
	Into string `json:"into,omitempty"`
}

// publication is an attempt to publish the file.
type publication struct {
	Attempt string `json:"attempt"`
	// Key is the one asked for and, once Confirmed, the one that was given.
	Key          string `json:"key"`
	Confirmed    bool   `json:"confirmed,omitempty"`
	DetectedType string `json:"detected_type,omitempty"`
}

type refusal struct {
	Status int    `json:"status"`
	Code   string `json:"code"`
	Detail string `json:"detail"`
}

func (s *state) ended() bool     { return s.Done || s.Refusal != nil }
func (s *state) isPartial() bool { return s.Concat == header.Partial }
func (s *state) isFinal() bool   { return s.Concat != "" && !s.isPartial() }
func (s *state) expired() bool   { return !time.Now().Before(s.Expires) }

func (s *state) encode() []byte {
	s.Version = stateVersion
	data, _ := json.Marshal(s) // text, numbers and a time near the present cannot fail
	return data
}

func decodeState(data []byte) (s state, err error) {
	if err := json.Unmarshal(data, &s); err != nil {
		return state{}, fmt.Errorf("the stored state is damaged: %w", err)
	}
	if s.Version != stateVersion {
		return state{}, fmt.Errorf("the stored state has format %d, and this version of Sluice reads %d", s.Version, stateVersion)
	}
	return s, nil
}
