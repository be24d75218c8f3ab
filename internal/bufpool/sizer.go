package bufpool

const (
	// MinWindow is the size at which a read window starts.
	MinWindow = 8 << 10

	growth = 4
	// firstGrowthAfter full reads in a row mean a fast connection. A slow one
	// fills the smallest window once or twice whenever the server is late.
	firstGrowthAfter = 4
	// shrinkAfter short reads in a row mean a slow connection, not a hiccup.
	shrinkAfter = 4
)

// Sizer fits a read window to a connection's speed: the window grows while
// reads fill it, and shrinks again when they stay far below it.
type Sizer struct {
	// Max is the largest window.
	Max int

	size int
	// full and short count such reads in a row.
	full, short int
}

// Size returns the window to use for the next read.
func (s *Sizer) Size() int { return min(max(s.size, MinWindow), s.Max) }

// Observe records that a read returned n bytes.
func (s *Sizer) Observe(n int) {
	size := s.Size()
	switch {
	case n >= size-size/8: // a window also holds a few bytes from the last read
		s.full, s.short = s.full+1, 0
		if size > MinWindow {
			s.size = min(size*growth, s.Max)
		} else if s.full >= firstGrowthAfter {
			s.size = min(size*firstGrowthAfter*growth, s.Max)
		}
	case n > size/(2*growth):
		s.full, s.short = 0, 0
	default:
		if s.full, s.short = 0, s.short+1; s.short >= shrinkAfter {
			s.size, s.short = size/growth, shrinkAfter-1
		}
	}
}
