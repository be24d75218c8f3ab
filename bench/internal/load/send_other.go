//go:build !linux

package load

import "github.com/sluice-gateway/sluice/bench/internal/payload"

func (c *conn) send(r *payload.Request) error { return c.copy(r) }
