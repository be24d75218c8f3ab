package upload

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// SaveOptions says how File.Save writes. Modes are exact: the umask does not apply.
type SaveOptions struct {
	// FileMode is the file's permissions. Default: 0644.
	FileMode fs.FileMode
	// DirMode is the permissions of the directories that are created. Default: 0755.
	DirMode fs.FileMode
	// NoSync returns before the file is durable, so a power cut can damage it.
	NoSync bool
}

// Save puts the file at path, creating directories as needed, and returns where
// it is: a name that is taken gets a random suffix. The file appears whole or
// not at all. A temporary file is moved, or copied if it is on another volume,
// and the File reads from the new place afterwards.
func (f *File) Save(path string, options ...SaveOptions) (string, error) {
	var o SaveOptions
	if len(options) > 0 {
		o = options[0]
	}
	o.FileMode, o.DirMode = cmp.Or(o.FileMode, 0o644), cmp.Or(o.DirMode, 0o755)

	dir, name := filepath.Split(path)
	if info, err := os.Stat(path); name == "" || name == "." || name == ".." || err == nil && info.IsDir() {
		return "", fmt.Errorf("upload: cannot save as %q: it names a directory, not a file", path)
	}
	absDir, err := filepath.Abs(dir)
	if err == nil {
		name, err = f.saveIn(absDir, name, o)
	}
	if err != nil {
		return "", fmt.Errorf("upload: saving %s: %w", path, err)
	}
	f.movedTo(&diskContent{path: filepath.Join(absDir, name)})
	return dir + name, nil
}

func (f *File) saveIn(dir, name string, o SaveOptions) (string, error) {
	if f.Content == nil {
		return "", ErrNoContent
	}
	if err := o.makeDir(dir); err != nil {
		return "", err
	}
	staged := filepath.Join(dir, "."+storage.NewID()+".saving")
	defer os.Remove(staged)
	if err := f.stageAt(staged, o); err != nil {
		return "", err
	}
	for final := name; ; final = storage.FreshKey(name) {
		switch err := placeNew(staged, filepath.Join(dir, final)); {
		case errors.Is(err, fs.ErrExist):
		case err != nil:
			return "", err
		default:
			if err := o.syncDir(dir); err != nil {
				return "", errors.Join(err, os.Remove(filepath.Join(dir, final)))
			}
			return final, nil
		}
	}
}

// stageAt makes path a finished twin of the file: a link to it where possible.
func (f *File) stageAt(path string, o SaveOptions) error {
	flag := os.O_WRONLY | os.O_CREATE | os.O_EXCL
	temp := f.TempPath()
	linked := temp != "" && os.Chmod(temp, 0o600) == nil && os.Link(temp, path) == nil
	if linked {
		flag = os.O_WRONLY
	}
	out, err := os.OpenFile(path, flag, 0o600)
	if err != nil {
		return err
	}
	if !linked {
		err = f.copyTo(out)
	}
	if err == nil && !o.NoSync {
		err = out.Sync()
	}
	if err == nil { // after the slow sync, since a link also opens up the temporary file
		err = out.Chmod(o.FileMode)
	}
	return errors.Join(err, out.Close())
}

// placeNew gives the file at from the name to, or fails with fs.ErrExist.
func placeNew(from, to string) error {
	if err := os.Link(from, to); err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	return renameNew(from, to)
}

// renameNew is placeNew for a volume without hard links. Since a rename
// overwrites, savers of one name keep each other out with a lock file.
func renameNew(from, to string) error {
	sum := sha256.Sum256([]byte(filepath.Base(to)))
	lock := filepath.Join(filepath.Dir(to), fmt.Sprintf(".%x.saving", sum[:16]))
	held, err := os.OpenFile(lock, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	defer os.Remove(lock)
	if err := held.Close(); err != nil {
		return err
	}
	if _, err := os.Lstat(to); !errors.Is(err, fs.ErrNotExist) {
		return cmp.Or(err, fs.ErrExist)
	}
	return os.Rename(from, to)
}

func (o SaveOptions) makeDir(dir string) error {
	parent := filepath.Dir(dir)
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return err
	}
	if err := o.makeDir(parent); err != nil {
		return err
	}
	err := os.Mkdir(dir, o.DirMode)
	if err == nil {
		err = os.Chmod(dir, o.DirMode)
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return o.syncDir(parent)
}

func (o SaveOptions) syncDir(dir string) error {
	if o.NoSync || os.PathSeparator == '\\' { // Windows cannot sync a directory
		return nil
	}
	d, err := os.Open(dir)
	if errors.Is(err, fs.ErrPermission) { // nor can anyone who may only write to it
		return nil
	} else if err != nil {
		return err
	}
	defer d.Close()
	if err := d.Sync(); !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil
}

// SaveTo publishes the file in store, sets its ID and Key, and returns the key:
// a fresh one if the one from key is taken. A nil key stores it under its ID.
// info gives key its Values and Owner; File, and Time if zero, are filled in.
//
// A temporary file is moved if the store can import it, and copied if not; the
// File reads from the store afterwards.
func (f *File) SaveTo(ctx context.Context, store storage.Storage, key KeyFunc, info KeyInfo) (string, error) {
	saved := *f
	if saved.ID == "" {
		saved.ID = storage.NewID()
	}
	if saved.Key = saved.ID; key != nil {
		if info.File = &saved; info.Time.IsZero() {
			info.Time = time.Now()
		}
		var err error
		if saved.Key, err = key(info); err != nil {
			return "", err
		}
	}
	if err := storage.CheckKey(saved.Key); err != nil {
		return "", err
	}
	w, err := f.stageIn(ctx, store, saved.Key)
	if err != nil {
		return "", err
	}
	entry := storage.Entry{Writer: w, Info: saved.StorageInfo()}
	entry.Info.Owner = info.Owner
	if err := store.Commit(ctx, &entry); err != nil {
		return "", err
	}
	f.ID, f.Key = saved.ID, entry.Info.Key
	f.movedTo(storedContent{store, f.Key})
	return f.Key, nil
}

// StorageInfo returns what a store records of the file. The ContentType of text
// includes the charset that the client declared.
func (f *File) StorageInfo() storage.Info {
	return storage.Info{
		Key: f.Key, ID: f.ID, Name: f.Name, ContentType: f.storedType(), Size: f.Size,
		Encoding: f.Encoding, DecodedSize: f.DecodedSize, Checksums: f.Checksums,
	}
}

func (f *File) storedType() string {
	mediaType := f.MediaType()
	// Some clients put a charset on every part. It goes into a header again, so it must be plain.
	const maxCharset = 40
	if f.Charset == "" || len(f.Charset) > maxCharset || strings.Trim(strings.ToLower(f.Charset), lowerAlnum+"-_.") != "" ||
		strings.Contains(mediaType, ";") || !isTextType(mediaType) {
		return mediaType
	}
	return mediaType + "; charset=" + f.Charset
}

func (f *File) stageIn(ctx context.Context, store storage.Storage, key string) (storage.Writer, error) {
	if importer, ok := store.(storage.Importer); ok && f.TempPath() != "" {
		if w, err := importer.Import(ctx, f.TempPath()); !errors.Is(err, errors.ErrUnsupported) {
			return w, err
		}
	}
	w, err := store.Create(ctx, storage.Hint{Key: key, Size: f.Size})
	if err != nil {
		return nil, err
	}
	if err := f.copyTo(w); err != nil {
		return nil, errors.Join(err, w.Abort())
	}
	return w, nil
}

func (f *File) copyTo(w io.Writer) error {
	r, err := f.Open()
	if err != nil {
		return err
	}
	defer r.Close()
	n, err := io.Copy(w, r)
	if err == nil && n < f.Size {
		return fmt.Errorf("upload: only %d of the file's %d bytes are left: %w", n, f.Size, io.ErrUnexpectedEOF)
	}
	return err
}

// movedTo gives up a temporary file for its saved twin. If it cannot be removed
// now, as on Windows while it is open, the File keeps it and Close tries again.
func (f *File) movedTo(saved Content) {
	if f.TempPath() != "" && f.Close() == nil {
		f.Content = saved
	}
}

type storedContent struct {
	store storage.Storage
	key   string
}

func (c storedContent) Open() (storage.Reader, error) {
	r, _, err := c.store.Open(context.Background(), c.key)
	return r, err
}
