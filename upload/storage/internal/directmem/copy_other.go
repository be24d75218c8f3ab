//go:build !amd64

package directmem

// Copy is copy for bytes that only the device will read.
func Copy(dst, src []byte) int { return copy(dst, src) }
