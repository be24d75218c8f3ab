package bufpool

import "testing"

func TestGetRoundsUpAndPutRestores(t *testing.T) {
	before := InUse()
	for size, want := range map[int]int{0: 1024, 1024: 1024, 1025: 2048, 5 << 20: 8 << 20} {
		for range 2 {
			b := Get(size)
			if len(b.B) != want || InUse() != before+1 {
				t.Errorf("Get(%d) has %d bytes, want %d; %d in use", size, len(b.B), want, InUse()-before)
			}
			b.B = b.B[:0]
			Put(b)
		}
	}
	if InUse() != before {
		t.Errorf("%d buffers still in use", InUse()-before)
	}
}

func TestSizerFollowsTheConnection(t *testing.T) {
	s := Sizer{Max: 256 << 10}
	observe := func(times, n, want int) {
		t.Helper()
		for range times {
			s.Observe(min(n, s.Size()))
		}
		if s.Size() != want {
			t.Fatalf("after %d reads of %d bytes the window is %d, want %d", times, n, s.Size(), want)
		}
	}
	observe(100, 1400, MinWindow)
	for range 3 { // a backlog now and then
		observe(3, MinWindow, MinWindow)
		observe(1, 1400, MinWindow)
	}
	observe(4, 1<<20, 128<<10)
	observe(1, 1<<20, 256<<10)
	observe(2, 100, 256<<10)
	observe(6, 2048, MinWindow)
}
