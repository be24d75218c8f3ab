package suite

import (
	"context"
	"fmt"
	"os"

	"github.com/sluice-gateway/sluice/bench/internal/payload"
	"github.com/sluice-gateway/sluice/bench/internal/proc"
	"github.com/sluice-gateway/sluice/bench/internal/servers"
)

// downloads are the workloads that get files back. The files lie in the page cache.
func downloads() []workload {
	get := func(name, title string, conns, stock int, size int64) workload {
		shape := payload.Shape{Protocol: payload.Put, Data: payload.Random, Files: 1, Size: size}
		return workload{name: name, title: title, conns: conns, stock: stock, shape: shape}.to(servers.Disk, []string{servers.Nginx})
	}
	return []workload{
		get("get-large", "Downloads of 64 MiB", 1, 1, largeSize),
		get("get-photo", "Downloads of 200 KiB, 16 connections", 16, 100, 200*kib),
		get("get-4k", "Downloads of 4 KiB, 64 connections", 64, 1000, 4*kib),
	}
}

// stockUp uploads the workload's stock, and turns the session to downloading it.
func (s *session) stockUp(ctx context.Context) error {
	if _, err := s.client.Send(ctx, patience, s.workload.stock); err != nil {
		return err
	}
	stored, err := os.ReadDir(s.instance.Files)
	if err != nil {
		return err
	} else if len(stored) != s.workload.stock {
		return fmt.Errorf("%d files were stored, not %d", len(stored), s.workload.stock)
	}
	paths := make([]string, len(stored))
	for i, file := range stored {
		paths[i] = "/files/" + file.Name()
	}
	s.client.Download(paths)
	s.verifier = &verifier{} // the client checks each download
	return proc.FlushVolume(s.instance.Dir)
}
