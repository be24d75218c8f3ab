package storage

import (
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

const (
	// parallelSyncs bounds the threads and descriptors of one round of syncs.
	parallelSyncs = 16
	// volumeSyncFrom is the number of paths from which one sync of the whole
	// volume is cheaper than a sync of each.
	volumeSyncFrom = 8
	// patientFrom is that number for a checkpoint.
	patientFrom = 64
	// minPatience is the least time that a sync of the volume is given.
	minPatience = 25 * time.Millisecond
	// restFactor times the length of a slow sync of the volume passes before the next.
	restFactor = 10
)

// syncer makes sets of files and directories durable.
//
// Syncing the whole volume merges the writes of many small files and flushes
// the device once, but it also waits for what other programs wrote. So when it
// is slow the paths are synced one by one meanwhile, and for a while after.
type syncer struct {
	fs  vfs.FS
	off bool

	running sync.WaitGroup
	mu      sync.Mutex
	volume  vfs.Volume
	busy    bool          // a sync of the volume is running, or one has failed
	resume  time.Time     // none starts before this
	byPath  time.Duration // what the last large round took path by path
}

func (s *syncer) useVolume(dir string) {
	if !s.off {
		s.volume, _ = s.fs.OpenVolume(dir) // without one, paths are synced singly
	}
}

func (s *syncer) close() {
	s.mu.Lock()
	volume := s.volume
	s.volume = nil
	s.mu.Unlock()
	s.running.Wait()
	if volume != nil {
		_ = volume.Close()
	}
}

func (s *syncer) sync(files, dirs []string) error {
	switch count := len(files) + len(dirs); {
	case s.off:
		return nil
	case count < volumeSyncFrom:
		return s.syncPaths(files, nil, dirs)
	}
	if done, patience := s.startVolumeSync(false); done != nil {
		select {
		case err := <-done:
			return err
		case <-time.After(patience):
		}
	}
	start := time.Now()
	err := s.syncPaths(files, nil, dirs)
	s.mu.Lock()
	s.byPath = time.Since(start)
	s.mu.Unlock()
	return err
}

// syncMany is sync for a checkpoint. No commit waits for it, so it lets the volume
// take its time over many files, and it passes over those that were deleted.
func (s *syncer) syncMany(files, dirs []string) error {
	if len(files)+len(dirs) >= patientFrom {
		if done, _ := s.startVolumeSync(true); done != nil {
			return <-done
		}
	}
	return s.syncPaths(nil, files, dirs)
}

// startVolumeSync returns a nil channel if the volume is not to be synced now.
func (s *syncer) startVolumeSync(patient bool) (<-chan error, time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	start := time.Now()
	if s.volume == nil || s.busy || !patient && start.Before(s.resume) {
		return nil, 0
	}
	s.busy = true
	volume, done, patience := s.volume, make(chan error, 1), max(minPatience, s.byPath)
	s.running.Go(func() {
		err := volume.Sync()
		s.mu.Lock()
		// The volume reports an error once, and not whose it was. From then on
		// only a file's own sync can tell whether that file is whole.
		s.busy = err != nil
		if took := time.Since(start); took > patience {
			s.resume = time.Now().Add(restFactor * took)
		}
		s.mu.Unlock()
		done <- err
	})
	return done, patience
}

// syncPaths needs every one of files, but not of the others: a removal is made
// durable in the directory above.
func (s *syncer) syncPaths(files, otherFiles, dirs []string) error {
	var calls []func() error
	for _, path := range files {
		calls = append(calls, func() error { return s.fs.SyncFile(path) })
	}
	for _, path := range otherFiles {
		calls = append(calls, func() error { return unlessMissing(s.fs.SyncFile(path)) })
	}
	for _, path := range dirs {
		calls = append(calls, func() error { return unlessMissing(s.fs.SyncDir(path)) })
	}
	if len(calls) == 1 {
		return calls[0]()
	}
	var group errgroup.Group
	group.SetLimit(parallelSyncs)
	for _, call := range calls {
		group.Go(call)
	}
	return group.Wait()
}

func unlessMissing(err error) error {
	if vfs.IsMissing(err) {
		return nil
	}
	return err
}
