// Package crc32c computes the Castagnoli checksum that every upload gets.
//
// hash/crc32 takes eight bytes a cycle, which costs more than the search for
// boundaries. With AVX-512, this package folds all but the ends of a large input
// by carry-less multiplication instead.
package crc32c

import "hash/crc32"

var table = crc32.MakeTable(crc32.Castagnoli)

// Update returns the checksum of the bytes that gave crc, followed by p. That of
// no bytes is 0.
func Update(crc uint32, p []byte) uint32 {
	crc, p = updateWide(crc, p)
	return crc32.Update(crc, table, p)
}
