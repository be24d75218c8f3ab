//go:build services

package e2e

import (
	"bytes"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// curlArgs keep the user's settings and proxies out.
var curlArgs = []string{"-q", "-sS", "--noproxy", "*", "--max-time", "120", "--expect100-timeout", "120"}

// curl returns the last answer. Its header holds Sent, the bytes that curl sent
// of the body, and Continued if there was a 100 Continue.
func curl(t *testing.T, dir string, args ...string) *answer {
	t.Helper()
	dump := filepath.Join(t.TempDir(), "headers")
	args = slices.Concat(curlArgs, []string{"-D", dump, "-w", "\n%{http_code} %{size_upload}"}, args)
	out := run(t, command(dir, nil, testenv.Program(t, "curl"), args...))
	end := strings.LastIndexByte(out, '\n')
	code, sent, _ := strings.Cut(out[end+1:], " ")
	status, _ := strconv.Atoi(code)
	a := newAnswer(t, status, map[string][]string{"Sent": {sent}}, []byte(out[:end]))
	for line := range strings.Lines(string(read(t, dump))) {
		if name, value, ok := strings.Cut(line, ":"); ok {
			a.header.Add(name, strings.TrimSpace(value))
		} else if strings.HasPrefix(line, "HTTP/1.1 100") {
			a.header.Set("Continued", "yes")
		}
	}
	return a
}

const clientsConfig = `
routes:
  - path: /upload
  - {path: /small, limits: {max_file_size: 1MiB}}
  - {path: /tiny, limits: {max_request_size: 1MiB}}
  - {path: /private, auth: {api_keys: [{owner: ann, key: the-api-key-of-ann}]}}
  - {path: /gzip, chain: [digest, compress, store]}
  - {path: /zstd, chain: [digest, compress: {format: zstd}, store]}
`

func TestCurl(t *testing.T) {
	t.Parallel()
	g, dir, data := serve(t, clientsConfig), t.TempDir(), random(3*mib)
	write(t, dir, "a.bin", data)

	t.Run("a form of several files", func(t *testing.T) {
		names := []string{"résumé 履歴書.txt", `say "hi".txt`, "100%.txt", "empty"}
		inASCII := []string{"resume ___.txt", "say _hi_.txt", "100_.txt", "empty"}
		args := []string{"-F", "tag=é", g.url + "/upload"}
		content := func(i int) []byte { return data[:(len(names)-1-i)*700_000] }
		for i, name := range names {
			write(t, dir, name, content(i))
			args = append(args, "-F", "files[]=@"+name)
		}
		a := curl(t, dir, append(args, "-F", "tag=日本")...).want(201)
		if !slices.Equal(a.Fields["tag"], []string{"é", "日本"}) {
			t.Errorf("the fields are %q", a.Fields)
		}
		for i, name := range names {
			url, into := a.describes(i, name, content(i)), t.TempDir()
			curl(t, into, "-OJ", g.url+url).want(200)
			saved, _ := os.ReadDir(into)
			if len(saved) != 1 || !bytes.Equal(read(t, into, saved[0].Name()), content(i)) {
				t.Fatalf("curl -OJ of %q saved %v", name, saved)
			}
			// curl reads only the name in ASCII, so far.
			if got := saved[0].Name(); got != name && got != inASCII[i] {
				t.Errorf("curl -OJ saved %q as %q", name, got)
			}
		}
	})
	t.Run("PUT and chunked bodies", func(t *testing.T) {
		const chunked = "Transfer-Encoding: chunked"
		write(t, dir, "é 1%.bin", data)
		for name, args := range map[string][]string{
			"a.bin":     {"-T", "a.bin", g.url + "/upload/"},
			"é 1%.bin":  {"-T", "é 1%.bin", g.url + "/upload/"},
			"piped.bin": {"-H", chunked, "-T", "a.bin", g.url + "/upload/piped.bin"},
			"form.bin":  {"-H", chunked, "-F", "file=@a.bin;filename=form.bin", g.url + "/upload"},
		} {
			a := curl(t, dir, args...).want(201)
			curl(t, dir, g.url+a.describes(0, name, data)).want(200).is(data)
			if a.header.Get("Continued") == "" {
				t.Errorf("%s: no 100 Continue", name)
			}
		}
	})
	t.Run("ranges", func(t *testing.T) {
		url := g.url + curl(t, dir, "-T", "a.bin", g.url+"/upload/").location()
		curl(t, dir, "-r", "10-19", url).want(206).is(data[10:20])
		curl(t, dir, "-r", "-7", url).want(206).is(data[len(data)-7:])
		curl(t, dir, "-r", "99999999-", url).refused(416, "range_not_satisfiable")
		half := write(t, t.TempDir(), "half", data[:mib])
		if curl(t, dir, "-C", "-", "-o", half, url).want(206); !bytes.Equal(read(t, half), data) {
			t.Error("the resumed download differs")
		}
	})
	t.Run("compressed files", func(t *testing.T) {
		text := bytes.Repeat([]byte("a,b,c\r\n"), 100_000)
		write(t, dir, "a.csv", text)
		for _, format := range []string{"gzip", "zstd"} {
			url := g.url + curl(t, dir, "-F", "file=@a.csv", g.url+"/"+format).want(201).describes(0, "a.csv", text)
			curl(t, dir, url).want(200).is(text)
			a := curl(t, dir, "--compressed", url).want(200)
			if a.is(text); a.header.Get("Content-Encoding") != format {
				t.Errorf("%s came with the headers %v", format, a.header)
			}
		}
	})
}

func TestCurlReadsRefusals(t *testing.T) {
	t.Parallel()
	g, huge := serve(t, clientsConfig), hugeFile(t)
	for _, c := range []struct {
		status int
		code   string
		args   []string
	}{
		{413, "file_too_large", []string{"-T", huge, g.url + "/small/"}},
		{413, "request_too_large", []string{"-F", "file=@" + huge, g.url + "/tiny"}},
		{401, "invalid_credentials", []string{"-H", "X-API-Key: not-the-key-of-ann", "-F", "file=@" + huge, g.url + "/private"}},
	} {
		a := curl(t, "", c.args...).refused(c.status, c.code)
		if a.header.Get("Continued") != "" || a.header.Get("Sent") != "0" {
			t.Errorf("%v: curl was asked for the body: %v", c.args, a.header)
		}
		curl(t, "", append(c.args, "-H", "Expect:")...).refused(c.status, c.code)
	}
	// These are refused only in the middle of the body.
	for _, args := range [][]string{
		{"-F", "file=@" + huge, g.url + "/small"},
		{"-H", "Expect:", "-F", "file=@" + huge, g.url + "/small"},
		{"-H", "Transfer-Encoding: chunked", "-T", huge, g.url + "/small/"},
	} {
		if a := curl(t, "", args...).refused(413, "file_too_large"); !strings.Contains(a.Detail, "max_file_size") {
			t.Errorf("%v: %s", args, a.body)
		}
	}
	g.holdsNothing(t)
}

func TestSIGTERMLetsAnUploadFinish(t *testing.T) {
	t.Parallel()
	g, data := serve(t, "shutdown_grace: 10m"), random(2*mib)
	source, feed, err := os.Pipe()
	must(t, err)
	defer feed.Close()
	cmd := command("", nil, testenv.Program(t, "curl"), slices.Concat(curlArgs, []string{"-f", "-T", "-", g.url + "/upload/a.bin?X-Progress-ID=p"})...)
	cmd.Stdin = source
	upload := testenv.Start(t, cmd)
	source.Close()
	feed.Write(data[:mib])
	client{t: t, base: g.url}.progress("p", "uploading", 1)

	must(t, g.Signal(syscall.SIGTERM))
	eventually(t, "the gateway shuts down", func() bool { return strings.Contains(g.Output(), "shutting down") })
	if conn, err := net.Dial("tcp", g.addr); err == nil {
		conn.Close()
		t.Error("the gateway still takes connections")
	}
	feed.Write(data[mib:])
	feed.Close()
	must(t, upload.Wait())
	must(t, g.Wait())
	a := newAnswer(t, 201, nil, []byte(upload.Output()))
	if a.describes(0, "a.bin", data); !bytes.Equal(read(t, g.dir, "data", "files", a.Files[0].Key), data) {
		t.Error("the stored file differs")
	}
}
