package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/sluice-gateway/sluice/app/internal/batch"
	"github.com/sluice-gateway/sluice/app/internal/ingest"
	"github.com/sluice-gateway/sluice/app/internal/integrity"
	"github.com/sluice-gateway/sluice/upload/storage"
)

func (c *Copier) passFiles(ctx context.Context, from storage.Storage) error {
	c.Begin("listing the source", batch.Unknown)
	source, err := integrity.Take(ctx, from, c)
	if err != nil {
		return err
	}
	if err := addMissing(ctx, from, source); err != nil {
		return err
	}
	for _, f := range source.Damaged {
		c.report.Findings = append(c.report.Findings, f)
	}
	if err := c.deleteStale(ctx, source); err != nil {
		return err
	}

	var files, records []storage.Info
	for key, info := range source.Files {
		if isReceipt(key) {
			continue
		} else if integrity.IsUsers(key) {
			c.report.Files++
		}
		switch {
		case integrity.Same(c.files.Files[key], info):
			continue
		case c.files.Has(key):
			_ = c.excuse(info, c.whyTaken(key))
			continue
		case integrity.IsUsers(key):
			files = append(files, info)
		default:
			records = append(records, info)
		}
		c.receipts.add(ofFile(info))
	}
	if err := c.receipts.save(ctx); err != nil {
		return err
	}
	c.Begin("copying", batch.Bytes(append(files, records...)))
	for _, group := range [][]storage.Info{files, records} { // a webhook follows its files
		err := batch.Each(ctx, c.Parallel, group, func(info storage.Info) error { return c.excuse(info, c.copyFile(ctx, from, info)) })
		if err != nil {
			return err
		}
	}
	return nil
}

// addMissing counts as damaged the files that the source's catalog has and its listing
// lacks, so that their copies, which may be the last, do not pass for stale.
func addMissing(ctx context.Context, from storage.Storage, source integrity.Inventory) error {
	catalog, ok := from.(integrity.Catalog)
	if !ok {
		return nil
	}
	for info, err := range catalog.Files(ctx, storage.Query{AllOwners: true}) {
		if err != nil {
			return err
		} else if source.Has(info.Key) {
			continue
		}
		_, err := from.Stat(ctx, info.Key)
		if errors.Is(err, storage.ErrNotFound) {
			var recorded bool // or it was deleted meanwhile
			if _, recorded, err = integrity.RowOf(ctx, catalog, info); recorded {
				source.Damaged[info.Key] = storage.Finding{Problem: storage.FileMissing, Info: info}
			}
		}
		if err != nil && !errors.Is(err, storage.ErrDamaged) {
			return err
		}
	}
	return nil
}

func (c *Copier) whyTaken(key string) taken {
	if _, damaged := c.files.Damaged[key]; damaged {
		return "the destination's file of this key is damaged; remove it there with sluice files rm"
	} else if c.receipts.has(ofFile(c.files.Files[key])) {
		return "the destination has an earlier file of this key, which --delete replaces"
	}
	return "the destination has another file of this key"
}

// deleteStale removes or counts the copies of files that the source has deleted.
func (c *Copier) deleteStale(ctx context.Context, source integrity.Inventory) error {
	var stale []storage.Info
	for key, info := range c.files.Files {
		if _, damaged := source.Damaged[key]; damaged || isReceipt(key) || integrity.Same(source.Files[key], info) {
			continue
		}
		if c.receipts.has(ofFile(info)) {
			stale = append(stale, info)
		} else if integrity.IsUsers(key) {
			c.report.Foreign++
		}
	}
	if !c.Delete {
		c.report.Stale += int64(len(stale))
		return nil
	}
	c.Begin("deleting", batch.Total{N: int64(len(stale))})
	return batch.Each(ctx, c.Parallel, stale, func(info storage.Info) error {
		if err := c.remove(ctx, info); err != nil {
			return err
		}
		c.Add(1)
		c.locked(func() {
			delete(c.files.Files, info.Key)
			if c.receipts.drop(ofFile(info)); integrity.IsUsers(info.Key) {
				c.report.Deleted++
			}
		})
		return nil
	})
}

func (c *Copier) remove(ctx context.Context, info storage.Info) error {
	if err := (&ingest.Store{Storage: c.to}).Remove(ctx, info.Key, info.ID); !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	return nil
}

// copyFile publishes a file only if it has its checksums, and keeps it only if it
// can then be read back.
func (c *Copier) copyFile(ctx context.Context, from storage.Storage, listed storage.Info) error {
	file, info, err := from.Open(ctx, listed.Key)
	if err != nil {
		return err
	}
	defer file.Close()
	if !integrity.Same(info, listed) {
		return storage.ErrNotFound // the key has gone to a new file
	}
	w, err := c.to.Create(ctx, storage.Hint{Key: info.Key, Size: info.Size, Limit: info.Size})
	if err != nil {
		return writing(info.Key, err)
	}
	defer func() { _ = w.Abort() }() // or the store sweeps it
	crc := integrity.NewCRC()
	proven, err := integrity.Read(ctx, from, info, io.TeeReader(file, io.MultiWriter(destination{w, info.Key}, crc, batch.Counter(c))))
	if err != nil {
		return err
	}
	entry := &storage.Entry{Writer: w, Info: info}
	if err := c.to.Commit(ctx, entry); errors.Is(err, storage.ErrInvalidKey) {
		return taken("the destination cannot have this key")
	} else if err != nil {
		return writing(info.Key, err)
	}
	if entry.Info.Key != info.Key { // its URL would not work
		err = taken("the destination has another file, or a directory, in its way")
	} else {
		content, _, failure := c.to.Open(ctx, info.Key)
		err = writing(info.Key, readBack(content, failure, integrity.Hex(crc)))
	}
	if err != nil {
		if failure := c.remove(context.WithoutCancel(ctx), entry.Info); failure != nil {
			return fmt.Errorf("%v, and the copy at %q could not be taken back: %v", err, entry.Info.Key, failure)
		}
		return err
	}
	c.locked(func() {
		if c.files.Files[info.Key] = info; integrity.IsUsers(info.Key) {
			c.report.Copied++
			if c.report.Bytes += info.Size; !proven {
				c.report.Unproven++
			}
		}
	})
	return nil
}

// readBack takes the results of an Open, and wants those bytes to have a CRC32C.
func readBack(content io.ReadCloser, err error, want string) error {
	if err != nil {
		return err
	}
	defer content.Close()
	crc := integrity.NewCRC()
	if _, err = io.Copy(crc, content); err == nil && integrity.Hex(crc) != want {
		err = errors.New("it gives back other bytes than it was given")
	}
	return err
}

// writing words an error of the destination. It hides the error's kind, which excuse
// would take for a fact about the source.
func writing(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the destination has failed at %q: %v", name, err)
}

// destination is a Writer whose errors go through writing.
type destination struct {
	to   io.Writer
	name string
}

func (d destination) Write(p []byte) (int, error) {
	n, err := d.to.Write(p)
	return n, writing(d.name, err)
}
