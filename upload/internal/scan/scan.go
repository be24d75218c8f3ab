// Package scan finds a multipart delimiter in a window of bytes.
package scan

import "bytes"

// Index returns the offset of the first needle in data, or -1, as bytes.Index
// does. It is made for needles of 1 to 256 bytes.
func Index(data, needle []byte) int { return bytes.Index(data, needle) }
