package rediscoord

import (
	"strings"
	"testing"
)

func TestMalformedURLKeepsItsPassword(t *testing.T) {
	for _, url := range []string{
		"redis://:hunter2/x@127.0.0.1", "redis://:12/hunter2@127.0.0.1", "redis://:12?hunter2@127.0.0.1",
		"redis://:hunter2%@127.0.0.1", "hunter2:x@127.0.0.1", "redis://:hunter2@127.0.0.1:port",
		"redis+cluster://:12/hunter2@127.0.0.1", "redis+cluster://:12?hunter2@127.0.0.1", "unix+cluster://:hunter2@/a",
		"redis+sentinel://:12/hunter2@127.0.0.1?master_name=m", "redis+sentinel://:hunter2@127.0.0.1", "redis+x://:hunter2@127.0.0.1",
	} {
		if _, err := Open(url); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("Open(%q): %v", url, err)
		}
	}
}
