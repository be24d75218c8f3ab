//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// Z0 to Z3 hold one stride of bytes that has the checksum of all that was read.

// STEP moves sum on by a stride, and adds the bytes that lie there.
#define STEP(sum, bytes) \
	VPCLMULQDQ $0x00, Z4, sum, Z5  \
	VPCLMULQDQ $0x11, Z4, sum, sum \
	VPTERNLOGQ $0x96, bytes, Z5, sum

// func fold(crc uint32, p []byte, multipliers *[2]uint64) uint32
TEXT ·fold(SB), NOSPLIT, $256-44
	MOVL            crc+0(FP), AX
	MOVQ            p_base+8(FP), SI
	MOVQ            p_len+16(FP), DI
	MOVQ            multipliers+32(FP), BX
	ADDQ            SI, DI
	VBROADCASTI32X4 (BX), Z4
	VMOVD           AX, X0
	VPXORQ          (SI), Z0, Z0
	VMOVDQU64       64(SI), Z1
	VMOVDQU64       128(SI), Z2
	VMOVDQU64       192(SI), Z3
	JMP             next
	PCALIGN         $64

step:
	STEP(Z0, (SI))
	STEP(Z1, 64(SI))
	STEP(Z2, 128(SI))
	STEP(Z3, 192(SI))

next:
	ADDQ $const_stride, SI
	CMPQ SI, DI
	JCS  step

	VMOVDQU64 Z0, (SP)
	VMOVDQU64 Z1, 64(SP)
	VMOVDQU64 Z2, 128(SP)
	VMOVDQU64 Z3, 192(SP)
	VZEROUPPER
	XORL      AX, AX
	XORL      CX, CX

reduce:
	CRC32Q (SP)(CX*1), AX
	ADDQ   $8, CX
	CMPQ   CX, $const_stride
	JCS    reduce
	MOVL   AX, ret+40(FP)
	RET
