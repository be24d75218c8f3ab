package logging

import (
	"strconv"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
)

// These take about a fifth off the cost of formatting a request's line.

// clock stamps each line with the time, which it formats once a second.
type clock struct{ last atomic.Pointer[stamp] }

type stamp struct {
	second int64
	quoted []byte
}

func (c *clock) Run(line *zerolog.Event, _ zerolog.Level, _ string) {
	line.RawJSON(zerolog.TimestampFieldName, c.format(time.Now()))
}

func (c *clock) format(now time.Time) []byte {
	s := c.last.Load()
	if s == nil || s.second != now.Unix() {
		s = &stamp{now.Unix(), strconv.AppendQuote(nil, now.Format(time.RFC3339))}
		c.last.Store(s)
	}
	return s.quoted
}

// AppendMilliseconds appends d, which is not negative, as a number with three decimals.
func AppendMilliseconds(b []byte, d time.Duration) []byte {
	micro := d.Microseconds()
	return append(strconv.AppendInt(b, micro/1000, 10), '.', byte('0'+micro/100%10), byte('0'+micro/10%10), byte('0'+micro%10))
}
