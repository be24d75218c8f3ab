//go:build !purego

package scan

import "golang.org/x/sys/cpu"

const (
	avx2   kernel = "avx2"
	avx512 kernel = "avx512"
)

// kernels lists what this CPU can run, the fastest first.
func kernels() []kernel {
	switch x := &cpu.X86; {
	case !x.HasAVX2 || !x.HasBMI1:
		return []kernel{portable}
	// VBMI2 is not used. It rules out the first CPUs with AVX-512, which lower
	// their clock for it.
	case x.HasAVX512BW && x.HasAVX512VBMI2 && x.HasBMI2:
		return []kernel{avx512, avx2, portable}
	default:
		return []kernel{avx2, portable}
	}
}

func (k kernel) find(s *search, data []byte) int {
	switch k {
	case avx512:
		return findAVX512(s, data)
	case avx2:
		return findAVX2(s, data)
	default:
		return findPortable(s, data)
	}
}

//go:noescape
func findAVX2(s *search, data []byte) int

//go:noescape
func findAVX512(s *search, data []byte) int
