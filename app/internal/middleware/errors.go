package middleware

import "github.com/sluice-gateway/sluice/upload"

// Errors that are the program's doing.
var (
	ErrParsed error = upload.Errorf(500, "already_parsed",
		"the upload's handlers and settings cannot be changed because its form was already read; "+
			"set them before anything calls Form")
	ErrNotMounted error = upload.Errorf(500, "middleware_missing",
		"the form was asked for before the upload middleware had run; mount New ahead of the code that calls Form, "+
			"and check that Config.Next does not skip the request")
	ErrConsumed error = upload.Errorf(500, "body_consumed",
		"the request body was consumed before the upload was parsed: earlier code read it, with FormValue, "+
			"a form parser or the body stream, as CSRF middleware does for a token in a form field; "+
			"have that code call Field, or in Fiber mount the upload middleware ahead of it")
	errParsing error = upload.Errorf(500, "still_parsing",
		"the form was asked for while it was being parsed; a handler finds the fields so far in FileInfo.Values")
)

// errNoLength is for a form that the server takes to be empty, whatever follows its headers.
var errNoLength error = upload.Errorf(411, "length_required", "a form sent with HTTP/1.0 needs a Content-Length")
