package payload

import "fmt"

// PieceSize is that of a file's Pieces, but for the last.
const PieceSize = 5 << 20

// PieceHead returns what goes before the bytes of one of a file's pieces, as
// Dropzone sends it, and PieceTail follows them.
func PieceHead(id string, number, size, total int64) []byte {
	const part = "--" + Boundary + "\r\nContent-Disposition: form-data; name="
	var text []byte
	for _, field := range [][2]string{
		{"dzuuid", id}, {"dzchunkindex", fmt.Sprint(number)}, {"dztotalfilesize", fmt.Sprint(total)}, {"dzchunksize", fmt.Sprint(PieceSize)},
		{"dztotalchunkcount", fmt.Sprint((total + PieceSize - 1) / PieceSize)}, {"dzchunkbyteoffset", fmt.Sprint(number * PieceSize)},
	} {
		text = fmt.Appendf(text, part+"%q\r\n\r\n%s\r\n", field[0], field[1])
	}
	text = append(text, part+"\"file\"; filename=\"file.bin\"\r\nContent-Type: application/octet-stream\r\n\r\n"...)
	return append([]byte(Shape{}.head(int64(len(text)+len(PieceTail))+size)), text...)
}

// PieceTail ends the form of a piece.
const PieceTail = "\r\n--" + Boundary + "--\r\n"

// Cut returns the request with only length bytes of its spans, from offset.
func (r Request) Cut(offset, length int64) *Request {
	all := r.Spans
	r.Spans, r.Small = nil, nil
	for _, s := range all {
		if from, to := max(offset, 0), min(offset+length, s.Length); from < to {
			r.Spans = append(r.Spans, Span{s.Offset + from, to - from})
		}
		offset -= s.Length
	}
	return &r
}
