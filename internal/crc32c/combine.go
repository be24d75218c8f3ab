package crc32c

import "hash/crc32"

// A checksum is a polynomial with its bits reversed, so the top bit is x^0.
const one = uint32(1) << 31

// Combine returns the checksum of some bytes followed by size more, from the two
// checksums alone: appending n bytes multiplies a checksum by x^(8n).
func Combine(first, second uint32, size int64) uint32 {
	return multiply(first, power(8*size)) ^ second
}

// power returns x to the n, modulo the polynomial.
func power(n int64) uint32 {
	result := one
	for square := one >> 1; n > 0; n, square = n>>1, multiply(square, square) {
		if n&1 != 0 {
			result = multiply(result, square)
		}
	}
	return result
}

// multiply returns a times b, modulo the polynomial.
func multiply(a, b uint32) (product uint32) {
	for ; a != 0; a <<= 1 {
		if a&one != 0 {
			product ^= b
		}
		b = b>>1 ^ (b&1)*crc32.Castagnoli
	}
	return product
}
