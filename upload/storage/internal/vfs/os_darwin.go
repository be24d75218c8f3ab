package vfs

import "golang.org/x/sys/unix"

func blockSize(stat *unix.Statfs_t) int64 { return int64(stat.Bsize) }

func birth(_ string, stat *unix.Stat_t) int64 { return stat.Btim.Nano() }
