package handlers

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/upload"
)

// ClamAV streams each file to clamd while it arrives, and refuses an infected
// one with a 422. It fails closed: without a verdict the answer is a 503, or a
// 413 for a file that is larger than clamd scans.
//
// Set AlertExceedsMax in clamd.conf. Without it, clamd calls clean what it gave up
// on. ClamAV then has clamd prove that it scans files of each size, but cannot see
// a limit that was met within an archive, or a scan that ran out of time.
type ClamAV struct {
	// Address is host:port, or the path of a Unix socket. Default: 127.0.0.1:3310.
	Address string
	// Timeout bounds each exchange with clamd, the wait for its verdict included.
	// Default: 2 minutes.
	Timeout time.Duration

	ctx      context.Context
	name     string
	size     int64
	stream   *clamdStream
	out      gatherer
	bypassed bool
}

// NewFile implements upload.FileStarter.
func (c *ClamAV) NewFile(info upload.FileInfo) (err error) {
	c.ctx, c.name, c.size = info.Context, info.Name, 0
	c.stream, err = dialClamd(c.ctx, c.address(), cmp.Or(c.Timeout, 2*time.Minute))
	if err != nil {
		clamdProofs.Delete(c.address()) // it may come back with other settings
		return scannerUnavailable(err)
	}
	return nil
}

// Passive implements upload.Passive.
func (*ClamAV) Passive() bool { return true }

func (c *ClamAV) address() string { return cmp.Or(c.Address, "127.0.0.1:3310") }

// ReceiveChunk implements upload.Handler.
func (c *ClamAV) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	c.size += int64(len(chunk))
	err := c.out.write(c.stream, chunk)
	// clamd hangs up on silence, so a slow client's bytes must not wait long.
	if err == nil && time.Since(c.stream.lastWrite) > time.Second {
		err = c.out.flush(c.stream)
	}
	if err != nil {
		return nil, c.refusal(c.stream.lastWords(), err)
	}
	return chunk, nil
}

// FileComplete implements upload.Handler.
func (c *ClamAV) FileComplete(int64) (*upload.File, error) {
	defer c.AbortFile(nil)
	err := c.out.flush(c.stream)
	if err == nil {
		_, err = c.stream.Write(nil)
	}
	if err != nil {
		return nil, c.refusal(c.stream.lastWords(), err)
	}
	reply, err := c.stream.reply(c.stream.timeout)
	if reply != "stream: OK" {
		return nil, c.refusal(reply, err)
	}
	if scanned, err := clamdScans(c.ctx, c.address(), c.stream.timeout, c.size); err != nil {
		return nil, scannerUnavailable(err)
	} else if !scanned {
		return nil, c.tooLarge("MaxFileSize and MaxScanSize, with AlertExceedsMax,")
	}
	return nil, nil
}

// AbortFile implements upload.FileAborter.
func (c *ClamAV) AbortFile(cause error) {
	c.bypassed = c.bypassed || errors.Is(cause, upload.ErrFileTaken)
	c.out.drop()
	if c.stream != nil {
		c.stream.close()
		c.stream = nil
	}
}

// UploadComplete implements upload.UploadCompleter. It refuses a form with a
// file that an earlier handler kept from the scan.
func (c *ClamAV) UploadComplete(*upload.Form) error {
	if c.bypassed {
		return errors.New("handlers: a file was not scanned: ClamAV must come before the handler that keeps the bytes")
	}
	return nil
}

// limitExceeded starts the name under which clamd reports a limit.
const limitExceeded = "Heuristics.Limits.Exceeded."

// refusal is the error for any outcome but a clean verdict on the whole file.
func (c *ClamAV) refusal(reply string, err error) error {
	signature, found := strings.CutSuffix(strings.TrimPrefix(reply, "stream: "), " FOUND")
	limit, exceeded := strings.CutPrefix(signature, limitExceeded)
	if strings.HasPrefix(reply, "INSTREAM size limit exceeded") {
		limit, exceeded = "StreamMaxLength, and with it MaxFileSize and MaxScanSize,", true
	}
	switch {
	case exceeded && limit == "MaxScanTime": // a scanner that is less busy may be in time
		err = errors.New("clamd's scan took longer than MaxScanTime in clamd.conf")
	case exceeded:
		return c.tooLarge(limit)
	case found:
		return upload.Errorf(422, "virus_found", "the file %q is infected with %s", c.name, signature)
	case reply != "":
		err = errors.Join(fmt.Errorf("clamd answered %q", reply), err)
	}
	return scannerUnavailable(err)
}

func (c *ClamAV) tooLarge(setting string) error {
	return upload.Errorf(413, "too_large_to_scan", "the file %q is more than the virus scanner takes (%s in clamd.conf)", c.name, setting)
}

func scannerUnavailable(cause error) error {
	return &upload.Error{
		Status: 503, Code: "scanner_unavailable", Err: cause,
		Detail: "the virus scanner is unavailable, so the file was not accepted; try again later",
	}
}
