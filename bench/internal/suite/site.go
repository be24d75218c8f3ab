package suite

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sluice-gateway/sluice/bench/internal/load"
	"github.com/sluice-gateway/sluice/bench/internal/payload"
	"github.com/sluice-gateway/sluice/bench/internal/report"
	"github.com/sluice-gateway/sluice/bench/internal/servers"
)

// siteWorkloads put a server in front of an application. large is a form.
func siteWorkloads(large workload) []workload {
	nginx := []string{servers.Nginx}
	page := workload{
		name: "page", title: "Pages of 16 KiB, 16 connections", conns: 16,
		shape: payload.Shape{Protocol: payload.Page, Data: payload.CSV, Files: 1, Size: 16 * kib},
	}
	idle := page
	idle.name, idle.title, idle.conns = "page-idle", "Pages of 16 KiB, one connection", 1
	busy := idle
	busy.name, busy.title, busy.beside = "page-busy", "Pages of 16 KiB beside 50 slow uploads", 50
	return []workload{large.to(servers.Relay, nginx), page.to(servers.Relay, nginx), idle.to(servers.Site, nginx), busy.to(servers.Site, nginx)}
}

// measureBeside measures a case while slow uploads are on their way to its server.
func (r *runner) measureBeside(ctx context.Context, e entry, in *servers.Instance, request *payload.Request, span time.Duration) (report.Run, error) {
	// The uploads outlast the warm-up, the run, and the waits for the server to rest.
	pieces := int64((2*span+2*time.Second)/slowPause) + 1
	upload, err := r.library.Prepare(payload.Shape{Data: payload.Random, Files: 1, Size: pieces * slowPiece})
	if err != nil {
		return report.Run{}, err
	}
	client, err := load.Dial(ctx, load.Target{Addr: in.Addr}, upload, e.workload.beside)
	if err != nil {
		return report.Run{}, err
	}
	defer client.Close()
	began, ended := time.Now(), make(chan error, 1)
	go func() {
		answers, err := client.Trickle(ctx, slowPiece, slowPause)
		if err == nil {
			err = newVerifier(e, "", upload).verify(answers)
		}
		ended <- err
	}()
	time.Sleep(2 * slowPause) // until each has begun
	sample, err := measureInstance(ctx, e, in, request, span)
	if err == nil && time.Since(began) > time.Duration(pieces)*slowPause {
		err = errors.New("the pages were not answered before the slow uploads ended")
	}
	if failed := <-ended; failed != nil {
		err = errors.Join(err, fmt.Errorf("the slow uploads: %w", failed))
	}
	return sample, err
}

func verifyPage(body []byte, want payload.Sum) error {
	var got payload.Sum
	if _, _ = got.Write(body); got != want {
		return fmt.Errorf("a page of %v, not %v", got, want)
	}
	return nil
}
