//go:build purego || !(amd64 || arm64)

package scan

// kernels lists what this CPU can run, the fastest first.
func kernels() []kernel { return []kernel{portable} }

func (kernel) find(s *search, data []byte) int { return findPortable(s, data) }
