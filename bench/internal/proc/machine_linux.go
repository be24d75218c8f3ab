package proc

import (
	"cmp"
	"fmt"
	"os"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

// Machine describes the hardware, the kernel and the file system of dir.
func Machine(dir string) string {
	memory, _ := kilobytes(field("/proc/meminfo", "MemTotal"))
	release, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	kernel, _, _ := strings.Cut(strings.TrimSpace(string(release)), "-")
	var fs unix.Statfs_t
	_ = unix.Statfs(dir, &fs)
	names := map[uint32]string{
		unix.EXT4_SUPER_MAGIC: "ext4", unix.XFS_SUPER_MAGIC: "XFS", unix.BTRFS_SUPER_MAGIC: "Btrfs",
		unix.TMPFS_MAGIC: "tmpfs", unix.OVERLAYFS_SUPER_MAGIC: "overlayfs", unix.NFS_SUPER_MAGIC: "NFS",
	}
	return fmt.Sprintf("%s, %d cores, %.0f GiB, Linux %s, %s, %s",
		cmp.Or(field("/proc/cpuinfo", "model name"), runtime.GOARCH), runtime.NumCPU(), float64(memory)/(1<<30), kernel,
		cmp.Or(names[uint32(fs.Type)], fmt.Sprintf("file system %#x", fs.Type)), runtime.Version())
}

// FlushVolume writes out all that is pending on the volume of dir, so that one
// run does not pay for the one before.
func FlushVolume(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer f.Close()
	return unix.Syncfs(int(f.Fd()))
}

// SpreadDirectories asks ext4 to put the subdirectories of dir far apart, as
// chattr +T does. Without a journal it searches past recently freed inodes for
// each new file, which would charge a run for the files of the one before.
// Other file systems refuse, and need no such thing.
func SpreadDirectories(dir string) {
	const topDir = 0x20000 // FS_TOPDIR_FL
	f, err := os.Open(dir)
	if err != nil {
		return
	}
	defer f.Close()
	if flags, err := unix.IoctlGetUint32(int(f.Fd()), unix.FS_IOC_GETFLAGS); err == nil {
		_ = unix.IoctlSetPointerInt(int(f.Fd()), unix.FS_IOC_SETFLAGS, int(flags|topDir))
	}
}
