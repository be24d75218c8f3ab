package storage

import "testing"

// This line is on users' disks. Never change it.
func TestCheckpointOfPlacedRanges(t *testing.T) {
	const stored = `1b4c6e8b {"size":0,"state":"aGk=","placed":12}` + "\n"
	var got checkpoint
	if !decodeLine([]byte(stored), &got) || got.Size != 0 || got.extent() != 12 || string(got.State) != "hi" {
		t.Errorf("it reads as %+v", got)
	}
	if line, err := encodeLine(&got); string(line) != stored {
		t.Errorf("it is written as %q, %v", line, err)
	}
}
