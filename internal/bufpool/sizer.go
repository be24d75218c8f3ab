package bufpool

const (
	// MinWindow is the size at which a read window starts.
	MinWindow = 8 << 10

	growth = 4
	// shrinkAfter short reads in a row mean a slow connection, not a hiccup.
	shrinkAfter = 4
)

// Sizer fits a read window to a connection's speed: the window grows while
// reads fill it, and shrinks again when they stay far below it.
type Sizer struct {
	// Max is the largest window.
	Max int

	size, short int
	filled      bool // by the last read
}

// Size returns the window to use for the next read.
func (s *Sizer) Size() int { return min(max(s.size, MinWindow), s.Max) }

// Observe records that a read returned n bytes.
func (s *Sizer) Observe(n int) {
	size, again := s.Size(), s.filled
	s.filled = n >= size-size/8 // a window also holds a few bytes from the last read
	switch {
	case s.filled && !again && size == MinWindow:
		s.short = 0 // a slow client fills it too, whenever the server is late
	case s.filled:
		s.size, s.short = min(size*growth, s.Max), 0
	case n >= size/(2*growth):
		s.short = 0
	default:
		if s.short++; s.short >= shrinkAfter {
			s.size, s.short = size/growth, shrinkAfter-1
		}
	}
}
