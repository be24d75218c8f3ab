//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// findNEON follows the contract of findPortable.
//
//	R1  the block         R8   probe     V0      first byte, repeated
//	R2  the last block    R9   tailAt    V1      probe byte, repeated
//	R3  candidates' bits  R10  budget    V2, V3  head
//	R4  one candidate     R11  needle    V4, V5  tail
//	R7  data                             V6, V7  care
//	                                     V8      bit i%8 in byte i

// func findNEON(s *search, data []byte) int
TEXT ·findNEON(SB), NOSPLIT, $0-40
	MOVD  s+0(FP), R0
	MOVD  data_base+8(FP), R7
	MOVD  data_len+16(FP), R2
	MOVD  search_probe(R0), R8
	MOVD  search_tailAt(R0), R9
	MOVD  search_budget(R0), R10
	MOVD  search_needle(R0), R11
	ADD   $search_head, R0, R5
	VLD1  (R5), [V2.B16, V3.B16]
	ADD   $search_tail, R0, R5
	VLD1  (R5), [V4.B16, V5.B16]
	ADD   $search_care, R0, R5
	VLD1  (R5), [V6.B16, V7.B16]
	MOVBU (R11), R5
	VDUP  R5, V0.B16
	MOVBU (R11)(R8), R5
	VDUP  R5, V1.B16
	MOVD  $0x8040201008040201, R5
	VDUP  R5, V8.D2
	MOVD  R7, R1
	ADD   R7, R2
	SUB   R9, R2
	SUB   $(const_lane+const_block-1), R2

scan:
	ADD   R8, R1, R5
	VLD1  (R1), [V16.B16, V17.B16, V18.B16, V19.B16]
	VLD1  (R5), [V20.B16, V21.B16, V22.B16, V23.B16]
	VCMEQ V0.B16, V16.B16, V16.B16
	VCMEQ V0.B16, V17.B16, V17.B16
	VCMEQ V0.B16, V18.B16, V18.B16
	VCMEQ V0.B16, V19.B16, V19.B16
	VCMEQ V1.B16, V20.B16, V20.B16
	VCMEQ V1.B16, V21.B16, V21.B16
	VCMEQ V1.B16, V22.B16, V22.B16
	VCMEQ V1.B16, V23.B16, V23.B16
	VAND  V20.B16, V16.B16, V16.B16
	VAND  V21.B16, V17.B16, V17.B16
	VAND  V22.B16, V18.B16, V18.B16
	VAND  V23.B16, V19.B16, V19.B16
	VORR  V16.B16, V17.B16, V20.B16
	VORR  V18.B16, V19.B16, V21.B16
	VORR  V20.B16, V21.B16, V20.B16
	VADDP V20.B16, V20.B16, V20.B16 // bytes are 0 or 0xff, so no sum wraps to 0
	VMOV  V20.D[0], R3
	CBNZ  R3, found

next:
	// Go to the next aligned block, or else to the last one. Either may overlap
	// the block before it.
	MOVD R1, R5
	ADD  $const_block, R1
	AND  $-const_block, R1
	CMP  R2, R1
	BLS  scan
	CMP  R2, R5
	BEQ  none
	MOVD R2, R1
	B    scan

found:
	// Fold 64 bytes into 64 bits.
	VAND  V8.B16, V16.B16, V16.B16
	VAND  V8.B16, V17.B16, V17.B16
	VAND  V8.B16, V18.B16, V18.B16
	VAND  V8.B16, V19.B16, V19.B16
	VADDP V17.B16, V16.B16, V16.B16
	VADDP V19.B16, V18.B16, V18.B16
	VADDP V18.B16, V16.B16, V16.B16
	VADDP V16.B16, V16.B16, V16.B16
	VMOV  V16.D[0], R3

candidate:
	RBIT R3, R4
	CLZ  R4, R4
	ADD  R1, R4
	ADD  R9, R4, R5
	VLD1 (R4), [V16.B16, V17.B16]
	VLD1 (R5), [V18.B16, V19.B16]
	VEOR V2.B16, V16.B16, V16.B16
	VEOR V3.B16, V17.B16, V17.B16
	VEOR V4.B16, V18.B16, V18.B16
	VEOR V5.B16, V19.B16, V19.B16
	VORR V18.B16, V16.B16, V16.B16
	VORR V19.B16, V17.B16, V17.B16
	CMP  $const_lane, R9
	BHI  long

compared:
	VAND V6.B16, V16.B16, V16.B16
	VAND V7.B16, V17.B16, V17.B16
	VORR V17.B16, V16.B16, V16.B16
	VMOV V16.D[0], R5
	VMOV V16.D[1], R6
	ORR  R6, R5
	CBZ  R5, stop
	SUB  $1, R10
	CBZ  R10, stop
	SUB  $1, R3, R5
	AND  R5, R3
	CBNZ R3, candidate
	B    next

long:
	MOVD $const_lane, R12

middle:
	ADD  R12, R4, R5
	ADD  R12, R11, R6
	VLD1 (R5), [V18.B16, V19.B16]
	VLD1 (R6), [V20.B16, V21.B16]
	VEOR V20.B16, V18.B16, V18.B16
	VEOR V21.B16, V19.B16, V19.B16
	VORR V18.B16, V16.B16, V16.B16
	VORR V19.B16, V17.B16, V17.B16
	ADD  $const_lane, R12
	CMP  R9, R12
	BLO  middle
	B    compared

none:
	SUB $1, R7, R4

stop:
	SUB  R7, R4
	MOVD R4, ret+32(FP)
	RET
