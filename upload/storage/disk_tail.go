package storage

import (
	"context"
	"fmt"
	"io"

	"github.com/sluice-gateway/sluice/upload/storage/internal/vfs"
)

// put sends bytes to the tail of the data file, the part past the checkpoint, or
// to a side file while another holder has the tail.
func (p *diskPartial) put(b []byte) error {
	return p.fenced(context.Background(), func() error {
		defer func() { p.direct = p.out.direct != nil }()
		if p.out.file == nil && p.side == nil {
			if p.lock.tail != nil {
				p.side = p.disk.newWriter(Hint{})
				p.side.out.mayDirect = false // it is read back
			} else if err := p.takeTail(); err != nil {
				return err
			}
		}
		if p.side != nil {
			return p.side.put(b)
		}
		return p.out.put(b)
	})
}

// statData describes the data file, which exists from the first byte on.
func (p *diskPartial) statData() (info vfs.Info, exists bool, err error) {
	if p.last.Released {
		return info, false, fmt.Errorf("%w: the bytes of partial %s were released", ErrNotFound, p.lock.id)
	}
	info, exists, err = p.disk.stat(p.dataPath())
	if err == nil && info.Size < p.last.extent() {
		err = fmt.Errorf("%w: partial %s had %d bytes and has %d", ErrDamaged, p.lock.id, p.last.extent(), info.Size)
	}
	return info, exists, err
}

// takeTail opens the data file and cuts it back to the checkpoint.
func (p *diskPartial) takeTail() error {
	p.lock.endTail()
	p.lock.revokeAll()
	info, exists, err := p.statData()
	if err != nil {
		return err
	}
	if p.lock.staged {
		return fmt.Errorf("%w: partial %s was staged, and cannot grow", ErrConflict, p.lock.id)
	}
	if info.Links > 1 {
		if err := p.ownData(); err != nil {
			return err
		}
	}
	var file vfs.File
	if exists {
		file, err = p.disk.fs.OpenWrite(p.dataPath())
	} else {
		file, err = p.disk.fs.Create(p.dataPath(), p.disk.opts.FileMode|0o600)
	}
	if err != nil {
		return err
	}
	size := p.last.Size
	p.out = p.disk.newAppender(0)
	p.out.file, p.out.start, p.out.end, p.out.sent = file, size, size, size
	if p.last.Sum != nil {
		p.out.sum = *p.last.Sum
	}
	p.lock.tail = p
	if info.Size > size {
		return file.Truncate(size)
	}
	return nil
}

// ownData replaces a data file that has another name with a copy. That name may
// be a published file's, or lie in a snapshot made with cp -al, and must not change.
func (p *diskPartial) ownData() error {
	d := p.disk
	draft := d.in(stagingDir, d.newStagedName())
	defer func() { _ = d.remove(draft) }() // or at the next start
	if err := d.copyFile(draft, p.dataPath(), p.last.extent(), d.opts.FileMode|0o600); err != nil {
		return err
	}
	if err := d.syncer.sync([]string{draft}, nil); err != nil {
		return err
	}
	return d.fs.Rename(draft, p.dataPath())
}

// dropTail forgets what this holder appended. The lock is held.
func (p *diskPartial) dropTail() error {
	p.gather.drop()
	if p.side != nil {
		_ = p.side.Abort() // what stays is swept at the next start
		p.side = nil
	}
	var err error
	if p.lock.tail == p {
		p.lock.endTail()
		if !p.disk.closed.Load() { // or the file may be another process's by now
			err = p.out.file.Truncate(p.last.Size)
		}
	}
	_ = p.out.close() // what counts of it was synced
	return err
}

// adoptSide replaces the tail with the side file.
func (p *diskPartial) adoptSide() error {
	side, err := p.disk.fs.Open(p.side.path())
	if err != nil {
		return err
	}
	defer side.Close()
	if err := p.takeTail(); err != nil {
		return err
	}
	_, err = io.Copy(&p.out, io.LimitReader(side, p.side.out.end)) // more may be reserved
	return err
}
