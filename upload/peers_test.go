//go:build services

package upload_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload"
)

// sloppyBody is a form as a careless client might write it.
type sloppyBody struct {
	ContentType string
	Body        []byte
	// contents holds what each part was meant to hold. Each begins with its own mark.
	contents []string
	slips    int
}

const mark = "<part "

func newSloppyBody(random *rand.Rand) sloppyBody {
	var b sloppyBody
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	// slip gives the right text, or now and then a wrong one.
	slip := func(right string, wrong ...string) string {
		if random.IntN(16) > 0 {
			return right
		}
		b.slips++
		return pick(wrong...)
	}
	boundary := pick("X", "*****", "----WebKitFormBoundary7MA4YWxkTrZu0gW", "a1b2-c3")
	eol := slip("\r\n", "\n")
	lineEnd := func() string { return slip(eol, "", "\n", "\r", "\r\n", "\r\r\n", " "+eol) }

	text := slip("", "\xef\xbb\xbf", eol, "preamble"+eol, "preamble", " ")
	for i := range 1 + random.IntN(3) {
		if i > 0 {
			text += lineEnd()
		}
		opening := "--" + boundary + slip("", "--", "-", ";", "\t", "\x00") + lineEnd()
		if i == 0 {
			opening = slip(opening, "")
		}
		name := fmt.Sprint("f", i)
		disposition := slip("Content-Disposition: form-data; ", "content-disposition:form-data;", "Content-Disposition : form-data; ",
			"Content-Disposition: attachment; ", "Content-Disposition: form-data;"+eol+" ", " Content-Disposition: form-data; ") +
			slip(`name="`+name+`"`, "name="+name, "name='"+name+"'", `name="`+name, `name="`+name+`\"`) +
			slip(`; filename="a.txt"`, "", `; filename=""`, "; filename=a b", `; FILENAME="a"`, `; filename*=utf-8''a`, ` filename="a"`,
				`, filename="a"`, `; filename = "a"`, `; filename="a`, `; filename="a"; filename="b"`, `;filename="C:\a\"`)
		headers := []string{disposition, "Content-Type: " + pick("text/plain", "application/octet-stream", "image/png")}[:1+random.IntN(2)]
		random.Shuffle(len(headers), func(i, j int) { headers[i], headers[j] = headers[j], headers[i] })
		content := fmt.Sprint(mark, i, ">", pick("", "text", "a\r\nb\nc", png, "--"+boundary[:len(boundary)-1]+"z"), "$")
		b.contents = append(b.contents, content)
		text += opening + strings.Join(headers, slip(eol, "\n")) + slip(eol+eol, "\n\n", "\r\n\n", eol) + content
	}
	// A misspelt closing boundary is content if a proper one follows, so the two slips never meet.
	text += lineEnd() + "--" + boundary + slip("--"+slip(eol, "", eol+"epilogue", eol+"--"+boundary+"--"), "", eol, "-"+eol, "-- "+eol)
	b.ContentType, b.Body = "multipart/form-data; boundary="+slip(boundary, `"`+boundary+`"`), []byte(text)
	return b
}

// filesByScript has a program read the bodies, and returns the files that it found in each.
func filesByScript(t *testing.T, cmd *exec.Cmd, bodies []sloppyBody) (found [][][]byte) {
	input, err := json.Marshal(bodies)
	if err != nil {
		t.Fatal(err)
	}
	var stderr bytes.Buffer
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &stderr
	output, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(output, &found)
	}
	if err != nil || len(found) != len(bodies) {
		t.Fatalf("%s read %d of %d bodies: %v\n%s", cmd, len(found), len(bodies), err, &stderr)
	}
	return found
}

// filesByPHP goes through PHP's own server, since PHP parses only real requests.
func filesByPHP(t *testing.T, bodies []sloppyBody) [][][]byte {
	addr := testenv.FreeAddr(t)
	cmd := exec.Command(testenv.Program(t, "php"), "-n", "-q", "-d", "display_errors=0", "-d", "upload_tmp_dir="+t.TempDir(), "-S", addr, "testdata/peer.php")
	testenv.Start(t, cmd).WaitListening(t, addr)
	found := make([][][]byte, len(bodies))
	for i, b := range bodies {
		resp, err := http.Post("http://"+addr, b.ContentType, bytes.NewReader(b.Body))
		if err != nil {
			t.Fatal(err)
		}
		err = json.NewDecoder(resp.Body).Decode(&found[i])
		if _ = resp.Body.Close(); err != nil {
			t.Fatalf("PHP's answer to %q: %v", b.Body, err)
		}
	}
	return found
}

func TestLosesNoFileThatPeersFind(t *testing.T) {
	random := rand.New(rand.NewPCG(2046, 7578))
	bodies := make([]sloppyBody, 3000)
	for i := range bodies {
		bodies[i] = newSloppyBody(random)
	}
	node := exec.Command(testenv.Program(t, "node"), "testdata/peer_busboy.js")
	node.Env = append(os.Environ(), "NODE_PATH="+testenv.NodeModules(t))
	peers := map[string][][][]byte{
		"Django": filesByScript(t, exec.Command(djangoPython(t), "testdata/peer_django.py"), bodies),
		"busboy": filesByScript(t, node, bodies),
		"PHP":    filesByPHP(t, bodies),
	}

	refused, compared := 0, map[string]int{}
	for i, b := range bodies {
		form, err := parseBody(b.ContentType, &cutReader{data: string(b.Body), sizes: []int{1 + random.IntN(300)}}, upload.Options{})
		if err != nil {
			if refused++; b.slips == 0 || upload.AsError(err).Status != 400 {
				t.Errorf("%q: %v", b.Body, err)
			}
			continue
		}
		var stored []string
		for _, file := range form.Files {
			r, _ := file.Open()
			content, _ := io.ReadAll(r)
			// What a slip puts before a proper line break is content, by any reading.
			stored = append(stored, strings.TrimRight(string(content), " \r"))
		}
		for _, line := range summary(form) {
			if strings.Count(line, mark) > 1 {
				t.Errorf("%q: parts were merged into %q", b.Body, line)
			}
		}
		for peer, found := range peers {
			for _, content := range b.contents {
				if slices.ContainsFunc(found[i], func(file []byte) bool { return bytes.HasPrefix(file, []byte(content)) }) {
					if compared[peer]++; !slices.Contains(stored, content) {
						t.Errorf("%q: %s finds the file %q, but we have %q", b.Body, peer, content, summary(form))
					}
				}
			}
		}
	}
	t.Logf("refused %d of %d bodies; files compared in the others: %v", refused, len(bodies), compared)
	for peer := range peers {
		if compared[peer] < len(bodies)/2 {
			t.Errorf("only %d files were compared with %s", compared[peer], peer)
		}
	}
}

func TestReadsWhatCurlSends(t *testing.T) {
	dir := t.TempDir()
	for name, content := range map[string]string{"a.txt": "one", "b.txt": "two", "p.png": png} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if form, err := parseBody(r.Header.Get("Content-Type"), r.Body, upload.Options{}); err != nil {
			fmt.Fprint(w, err)
		} else {
			fmt.Fprint(w, strings.Join(summary(form), " "))
		}
	}))
	defer server.Close()
	for args, want := range map[string]string{
		"-F f=@a.txt,b.txt":                                        "f:a.txt=one f:b.txt=two",
		"-F f=<p.png;type=image/png":                               "f:unnamed=" + png,
		"-F f=<p.png":                                              "f:unnamed=" + png,
		"-F f=<a.txt -F j={};type=application/json":                "f=one j={}",
		"-F f=(;type=multipart/mixed -F =@a.txt -F =) -F g=@b.txt": "f:a.txt=one g:b.txt=two",
		"-F f=@p.png;encoder=base64":                               "f:p.png=" + png,
		"-H Content-Type:multipart/related -F f=@a.txt":            "f:a.txt=one",
	} {
		cmd := exec.Command(testenv.Program(t, "curl"), append(strings.Fields(args), "-sS", "--noproxy", "*", server.URL)...)
		cmd.Dir = dir
		if got, err := cmd.CombinedOutput(); err != nil || string(got) != want {
			t.Errorf("curl %s: got %q, %v; want %q", args, got, err, want)
		}
	}
}
