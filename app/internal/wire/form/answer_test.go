package form

import (
	"encoding/json"
	"math/rand"
	"testing"
	"testing/quick"

	"github.com/sluice-gateway/sluice/app/manifest"
)

func TestAppendFileAgreesWithEncodingJSON(t *testing.T) {
	agrees := func(f manifest.File) bool {
		want, err := json.Marshal(f)
		return err == nil && string(appendFile(nil, &f)) == string(want)
	}
	if err := quick.Check(agrees, &quick.Config{Rand: rand.New(rand.NewSource(1))}); err != nil {
		t.Error(err)
	}
	for c := range 256 {
		if f := (manifest.File{Name: string([]byte{'a', byte(c)})}); !agrees(f) {
			t.Errorf("got %s for the byte %#x", appendFile(nil, &f), c)
		}
	}
}
