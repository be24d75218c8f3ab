package objectstore

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/upload/storage"
)

func TestPlanFitsTheLimit(t *testing.T) {
	for _, test := range []struct {
		hint storage.Hint
		want int64
	}{
		{storage.Hint{}, 5},
		{storage.Hint{Limit: 50_000 * mib}, 5},
		{storage.Hint{Limit: 50_000*mib + 1}, 6},
		{storage.Hint{Limit: 64 << 30}, 7},
		{storage.Hint{Limit: 5 << 40}, 525},
		{storage.Hint{Limit: 5 << 40, Size: 1000}, 5},
		{storage.Hint{Size: 80_000 * mib}, 9},
		{storage.Hint{Size: 80_000 * mib, Limit: 60_000 * mib}, 6},
		{storage.Hint{Limit: math.MaxInt64}, 5120},
		{storage.Hint{Size: math.MaxInt64}, 5120},
	} {
		if got := planParts(minPartSize, test.hint); got != test.want*mib {
			t.Errorf("%+v: parts of %d bytes, want %d MiB", test.hint, got, test.want)
		}
	}
}

func TestPartsFitAnAppend(t *testing.T) {
	for length, want := range map[int64]int64{
		0: 8 * mib, 1: 8 * mib, 5*mib - 1: 8 * mib, 5 * mib: 5 * mib, 10_000_000: 10_000_000, 16 * mib: 16 * mib,
		20 * mib: 20 * mib, 31 * mib: 31 * mib, 40 * mib: 8 * mib, 50 * mib: 25 * mib / 2, 32*mib + 15: 8 * mib, math.MaxInt64: 8 * mib,
	} {
		if got := fitParts(8*mib, length, defaultBudget); got != want {
			t.Errorf("appends of %d bytes get parts of %d, want %d", length, got, want)
		}
	}
	if got := fitParts(8*mib, 20*mib, 128*mib); got != 10*mib {
		t.Errorf("with little memory, appends of 20 MiB get parts of %d bytes", got)
	}
}

func checkGroups(t *testing.T, m manifest) {
	t.Helper()
	parts := groupPieces(m)
	if len(parts) > maxParts || !slices.Equal(slices.Concat(parts...), m.pieces()) {
		t.Fatalf("%d pieces became %d parts, or changed", len(m.pieces()), len(parts))
	}
	for i, part := range parts {
		if size, first := sizeOf(part), sizeOf(parts[0]); size > first || i < len(parts)-1 && size != first {
			t.Fatalf("part %d has %d bytes and the first %d", i, size, first)
		}
	}
}

func TestPiecesFitInEqualParts(t *testing.T) {
	for _, full := range []int{0, 1, 9_999, 10_000, 10_001, 19_999, 20_000} {
		for _, tail := range [][]piece{nil, {{Size: 1}, {Size: 2}}} {
			m := manifest{PartSize: minPartSize, Parts: slices.Repeat([]piece{{Size: minPartSize}}, full), Tail: tail}
			if m.Size = sizeOf(m.pieces()); m.Size > 0 {
				checkGroups(t, m)
			}
		}
	}
}

func TestAddresses(t *testing.T) {
	for address, want := range map[string]string{"s3://b": "b ", "s3://b/": "b ", "S3://b/x/y/": "b x/y/", "s3://b/é 1%": "b é 1%/"} {
		if bucket, prefix, err := ParseAddress(address, "s3://bucket/prefix", "variables"); err != nil || bucket+" "+prefix != want {
			t.Errorf("%s: %q, %q, %v", address, bucket, prefix, err)
		}
	}
	for _, address := range []string{
		"", "b/p", "gs://id:secret@b", "s3://", "s3://id:secret@b/p", "s3://host:9000/b", "s3://b/p?region=x", "s3://b/x/../y",
		"s3://b/" + strings.Repeat("long/", 51),
	} {
		if _, _, err := ParseAddress(address, "s3://bucket/prefix", "variables"); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: %v", address, err)
		}
	}
}
