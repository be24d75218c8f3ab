package control

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
)

// maxAddress is the longest path of a socket that every system takes.
const maxAddress = 103

// listen puts a socket at path, in place of any that a killed process left. The
// socket is made in a private directory, so nobody connects before it has its mode.
func listen(path string) (_ net.Listener, err error) {
	private := path + ".new"
	if err := os.RemoveAll(private); err != nil {
		return nil, err
	}
	if err := os.Mkdir(private, 0o700); err != nil {
		return nil, err
	}
	defer os.RemoveAll(private)
	draft := filepath.Join(private, "s")
	ln, err := atShortAddress(draft, func(address string) (*net.UnixListener, error) {
		return net.ListenUnix("unix", &net.UnixAddr{Name: address})
	})
	if err != nil {
		return nil, err
	}
	ln.SetUnlinkOnClose(false)
	if err = os.Chmod(draft, 0o600); err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		return nil, errors.Join(err, ln.Close())
	}
	return ln, nil
}

// dial returns ErrNoGateway if nothing listens at path.
func dial(path string) (net.Conn, error) {
	conn, err := atShortAddress(path, func(address string) (net.Conn, error) { return net.Dial("unix", address) })
	if errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("%s is for the gateway's own user; run the command as that user", path)
	} else if err != nil {
		return nil, fmt.Errorf("%w: %v", ErrNoGateway, err)
	}
	return conn, nil
}

// atShortAddress calls use with path or, if that is too long for a socket, with a
// way to it through a symbolic link.
func atShortAddress[T any](path string, use func(address string) (T, error)) (none T, _ error) {
	if len(path) <= maxAddress {
		return use(path)
	}
	base := os.TempDir()
	if len(base) > maxAddress/2 {
		base = "/tmp"
	}
	dir, err := os.MkdirTemp(base, "sluice")
	if err != nil {
		return none, err
	}
	defer os.RemoveAll(dir)
	link := filepath.Join(dir, "d")
	if err := os.Symlink(filepath.Dir(path), link); err != nil {
		return none, err
	}
	return use(filepath.Join(link, filepath.Base(path)))
}
