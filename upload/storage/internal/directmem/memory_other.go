//go:build !linux

package directmem

// Only Linux writes directly.
func allocate(int) []byte { return nil }
func release([]byte)      {}
