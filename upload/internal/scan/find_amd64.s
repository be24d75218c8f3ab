//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// Both kernels follow the contract of findPortable, and share these registers.
//
//	SI  the block         R8   probe     Y0  first byte, repeated
//	DI  the last block    R9   tailAt    Y1  probe byte, repeated
//	AX  candidates' bits  R10  budget    Y2  head
//	BX  one candidate     R11  needle    Y3  tail
//	DX  data                             Y4  care

// SETUP takes the search in AX, the data in DX and its length in DI.
#define SETUP \
	MOVQ    search_probe(AX), R8   \
	MOVQ    search_tailAt(AX), R9  \
	MOVQ    search_budget(AX), R10 \
	MOVQ    search_needle(AX), R11 \
	VMOVDQU search_head(AX), Y2    \
	VMOVDQU search_tail(AX), Y3    \
	VMOVDQU search_care(AX), Y4    \
	MOVQ    DX, SI                 \
	SUBQ    R9, DI                 \
	LEAQ    (1-const_lane-const_block)(DX)(DI*1), DI

// NEXT goes to the next aligned block, or else to the last one. Either may
// overlap the block before it. After the last it jumps to none.
#define NEXT \
	MOVQ SI, CX            \
	ADDQ $const_block, SI  \
	ANDQ $-const_block, SI \
	CMPQ SI, DI            \
	JLS  scan              \
	CMPQ CX, DI            \
	JEQ  none              \
	MOVQ DI, SI            \
	JMP  scan

// CHECK compares the needle at each candidate in AX. It jumps to stop with a
// result in BX, or to next. Where the two differ does not steer any branch.
#define CHECK \
candidate:                        \
	TZCNTQ  AX, BX                \
	ADDQ    SI, BX                \
	VPXOR   (BX), Y2, Y5          \
	VPXOR   (BX)(R9*1), Y3, Y6    \
	VPOR    Y5, Y6, Y5            \
	CMPQ    R9, $const_lane       \
	JHI     long                  \
compared:                         \
	VPTEST  Y4, Y5                \
	JEQ     stop                  \
	DECQ    R10                   \
	JEQ     stop                  \
	BLSRQ   AX, AX                \
	JNE     candidate             \
	JMP     next                  \
long:                             \
	MOVQ    $const_lane, CX       \
middle:                           \
	VMOVDQU (R11)(CX*1), Y6       \
	VPXOR   (BX)(CX*1), Y6, Y6    \
	VPOR    Y5, Y6, Y5            \
	ADDQ    $const_lane, CX       \
	CMPQ    CX, R9                \
	JCS     middle                \
	JMP     compared

// func findAVX2(s *search, data []byte) int
TEXT ·findAVX2(SB), NOSPLIT, $0-40
	MOVQ s+0(FP), AX
	MOVQ data_base+8(FP), DX
	MOVQ data_len+16(FP), DI
	SETUP
	VPBROADCASTB (R11), Y0
	VPBROADCASTB (R11)(R8*1), Y1
	PCALIGN      $64

scan:
	VPCMPEQB  (SI), Y0, Y5
	VPCMPEQB  32(SI), Y0, Y6
	VPCMPEQB  (SI)(R8*1), Y1, Y7
	VPCMPEQB  32(SI)(R8*1), Y1, Y8
	VPAND     Y5, Y7, Y5
	VPAND     Y6, Y8, Y6
	VPOR      Y5, Y6, Y7
	VPMOVMSKB Y7, AX
	TESTL     AX, AX
	JNE       found

next:
	NEXT

found:
	VPMOVMSKB Y5, AX
	VPMOVMSKB Y6, BX
	SHLQ      $32, BX
	ORQ       BX, AX
	CHECK

none:
	LEAQ -1(DX), BX

stop:
	SUBQ DX, BX
	MOVQ BX, ret+32(FP)
	VZEROUPPER
	RET

// MATCH leaves a zero byte in Z for each candidate of the block at CX+at.
#define MATCH(at, Z) \
	PREFETCHT0 (at+2048)(CX)     \
	VPXORQ     at(CX), Z0, Z     \
	VPTERNLOGQ $0xf6, at(CX)(R8*1), Z1, Z

// func findAVX512(s *search, data []byte) int
TEXT ·findAVX512(SB), NOSPLIT, $0-40
	MOVQ s+0(FP), AX
	MOVQ data_base+8(FP), DX
	MOVQ data_len+16(FP), DI
	SETUP
	VPBROADCASTB (R11), Z0
	VPBROADCASTB (R11)(R8*1), Z1
	MOVQ         (search_needle+8)(AX), BX
	MOVQ         $-1, CX
	BZHIQ        BX, CX, CX
	KMOVQ        CX, K2
	VMOVDQU8.Z   (R11), K2, Z9
	PCALIGN      $64

scan:
	VPCMPEQB (SI), Z0, K1
	VPCMPEQB (SI)(R8*1), Z1, K1, K1
	KMOVQ    K1, AX
	TESTQ    AX, AX
	JNE      found

	// After a block without candidates, go on four at a time up to the next one.
	LEAQ (-4*const_block)(DI), BX
	MOVQ SI, CX
	ANDQ $-const_block, CX
	JMP  room
	PCALIGN $64

skip:
	MATCH(64, Z5)
	MATCH(128, Z6)
	MATCH(192, Z7)
	MATCH(256, Z8)
	VPMINUB   Z5, Z6, Z5
	VPMINUB   Z7, Z8, Z7
	VPMINUB   Z5, Z7, Z5
	VPTESTNMB Z5, Z5, K1
	KORTESTQ  K1, K1
	JNE       next
	ADDQ      $(4*const_block), CX
	MOVQ      CX, SI

room:
	CMPQ CX, BX
	JLE  skip
	JMP  next

found:
	CMPQ R9, $const_lane
	JHI  candidate

	// A needle that fits Z9, under the mask K2, is compared at two candidates at a
	// time, or twice at one, so that their number in a block steers few branches.
pair:
	TZCNTQ   AX, BX
	BLSRQ    AX, AX
	TZCNTQ   AX, CX
	CMOVQCS  BX, CX
	ADDQ     SI, BX
	VPCMPB   $4, (BX), Z9, K2, K1
	KORTESTQ K1, K1
	JEQ      stop
	LEAQ     (SI)(CX*1), BX
	VPCMPB   $4, (BX), Z9, K2, K1
	KORTESTQ K1, K1
	JEQ      stop
	SUBQ     $2, R10
	JLE      stop
	BLSRQ    AX, AX
	JNE      pair

next:
	NEXT
	CHECK

none:
	LEAQ -1(DX), BX

stop:
	SUBQ DX, BX
	MOVQ BX, ret+32(FP)
	VZEROUPPER
	RET
