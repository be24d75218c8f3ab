//go:build services

package e2e

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// ambiguousForm is a form with slips that parsers are known to read in different ways.
type ambiguousForm struct {
	contentType, body string
	slips             int
}

func newAmbiguousForm(random *rand.Rand) (f ambiguousForm) {
	slip := func(right string, wrong ...string) string {
		if random.IntN(12) > 0 {
			return right
		}
		f.slips++
		return wrong[random.IntN(len(wrong))]
	}
	eol := slip("\r\n", "\n")
	hidden := `Content-Disposition: form-data; name="hidden"; filename="hidden.php"` + eol + eol + "hidden"
	f.body = slip("", eol, "preamble"+eol, hidden+eol, "--other"+eol+hidden+eol)
	for i := range 1 + random.IntN(3) {
		name := strings.ReplaceAll(slip(`name="@"`, `name=@`, `name='@'`, `NAME="@"`, `name = "@"`, `name="@`, `name="@\"x"`, `name="@%22x"`, `name="@\\x"`,
			`name="@"; name="other"`, `name*=utf-8''@`, `name="@;x"`, `name="@; filename=a.php"`, `name="=?utf-8?Q?@?="`, `name="@é"`), "@", fmt.Sprint("f", i))
		switch random.IntN(3) { // or else it is a field
		case 0:
			name += `; filename="a.txt"`
		case 1:
			name += ambiguousFileNames[random.IntN(len(ambiguousFileNames))]
			f.slips++
		}
		f.body += "--B" + slip("", " ", "--", "x") + eol +
			slip("", "X-Note: 1"+eol, `X-Note: Content-Disposition: form-data; name="x"; filename="x.php"`+eol, "no colon"+eol) +
			slip("Content-Disposition: form-data; ", "content-disposition:form-data;", "Content-Disposition : form-data; ", "Content-Disposition: attachment; ",
				"Content-Disposition: form-data;"+eol+" ", "Content-Disposition: ") + name + eol +
			slip("", `Content-Disposition: form-data; name="x"; filename="x.php"`+eol, ` ; filename="x.php"`+eol, "Content-Type: application/octet-stream"+eol,
				`Content-Type: text/plain; name="x.php"`+eol, "Content-Type: text/plain; charset=iso-8859-2"+eol, "Content-Type: multipart/mixed; boundary=other"+eol,
				"Content-Transfer-Encoding: base64"+eol, "Content-Transfer-Encoding: quoted-printable"+eol, "Content-Transfer-Encoding: BASE64 "+eol,
				"Content-Transfer-Encoding: base64; a=b"+eol, "Content-Transfer-Encoding: 8bit"+eol+"Content-Transfer-Encoding: base64"+eol, "Content-Length: 2"+eol) +
			slip(eol, "\n", "") + fmt.Sprint("cGFydCA", i) +
			slip("", "=41", "\n--B\n"+hidden, "--B"+eol+hidden, eol+"--Bx"+eol+hidden, eol+"--other"+eol+hidden+eol+"--other--") + slip(eol, "\n", "\r", "")
	}
	f.body += "--B" + slip("--"+eol, "--", "", "--"+eol+"--B"+eol+hidden+eol+"--B--", "--"+eol+"--other"+eol+hidden+eol+"--other--")
	f.contentType = slip("multipart/form-data; boundary=B", `multipart/form-data; boundary="B"`, "Multipart/Form-Data;BOUNDARY=B",
		"multipart/form-data; boundary=B; boundary=other", "multipart/form-data; xboundary=other; boundary=B", "multipart/form-data; boundary=B,other",
		"multipart/form-data, text/plain; boundary=B", "multipart/form-data boundary=B", "multipart/form-data; boundary*=utf-8''other; boundary=B",
		"multipart/form-data; charset=utf-16; boundary=B", "multipart/form-data; charset=utf-7; boundary=B", "multipart/form-data; charset=cp037; boundary=B",
		"multipart/form-data; charset=shift_jis; boundary=B", "multipart/mixed; boundary=B")
	return f
}

var ambiguousFileNames = []string{
	`; filename=""`, `; filename=a.txt`, `; filename=a b.txt`, `; filename='a.php'.txt`, `; filename="a.txt`, ` filename="a.php"`, `; FILENAME="a.php"`,
	`; filename = "a.php"`, `; filename="a.txt"; filename="a.php"`, `; filename="a.txt"; filename*=utf-8''a.php`, `; filename*=utf-8''a.php; filename="a.txt"`,
	`; filename*=utf-8''%C3%A9.txt`, `; filename*0="a."; filename*1="php"`, `; filename="a.php"x.txt"`, `; filename="a.php\".txt"`, `; filename="a.php%22.txt"`,
	`; filename="a.php;.txt"`, `; filename=a.php;.txt`, "; filename=\"a.php\x00.txt\"", `; filename="a.p\hp"`, `; filename="C:\dir\a.txt"`, `; filename="../a.txt"`,
	`; filename="a.php/"`, `; filename="a.php\\"`, `; filename=".."`, `; filename="a.php "`, `; filename="a.php."`, "; filename=\"a.ph\tp\"", "; filename=\"a.ph\u200bp\"",
	`; filename="a.ph&#112;"`, `; filename="a.ph%70"`, `; filename="=?utf-8?Q?a.php?="`, `; filename="é.txt"`, "; filename=\"\xe9.txt\"", `; xfilename="a.php"`,
	`; filename="a.php\";.txt"`, `; filename="a&period;php"`, `; filename="a+AC4-php"`, "; filename=\"a.php\x81.txt\"",
}

// agreesWith allows for what no gateway can settle: applications differ in the charset
// that they assume and in whether they undo a browser's %22, and PHP respells a field's
// name. A file without a name, which the gateway judges as a file, is a field to them all.
func (p seenPart) agreesWith(judged seenPart) bool {
	plain := func(name string) string {
		return beyondASCII.ReplaceAllString(strings.ReplaceAll(name, "%22", `"`), "?")
	}
	php := strings.NewReplacer(" ", "_", ".", "_").Replace
	return p.Sum == judged.Sum && php(plain(p.Field)) == php(plain(judged.Field)) &&
		(plain(p.Name) == plain(judged.Name) || p.Name == "" && judged.Name == "unnamed")
}

var beyondASCII = regexp.MustCompile(`[^\x00-\x7f]+`)

// A route that stores tells what the gateway reads in a body. Through a route that
// relays, an application must read the same.
func TestSitesReadAmbiguousFormsAsTheGatewayDoes(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"Django", "Express", "PHP"} {
		t.Run(kind, func(t *testing.T) {
			upstream, _ := startSite(t, kind)
			g := serve(t, "upstream: "+upstream+`
routes:
  - {path: /judge, chain: [{digest: {algorithms: [sha256]}}, discard], tus: off}
  - {path: /*, chain: [sniff]}`)
			const forms = 600
			random, compared := rand.New(rand.NewPCG(7578, 2046)), 0
			for range forms {
				f := newAmbiguousForm(random)
				c := client{t: t, base: g.url}.with("Content-Type", f.contentType)
				relayed := c.do("POST", "/echo", []byte(f.body))
				if relayed.status != 200 {
					if f.slips == 0 || relayed.Code != "" && relayed.status >= 500 {
						t.Errorf("%q: got %d %.200s", f.body, relayed.status, relayed.body)
					}
					continue
				}
				var seen, judged []seenPart
				must(t, json.Unmarshal(relayed.body, &seen))
				verdict := c.do("POST", "/judge", []byte(f.body))
				for _, file := range verdict.Files {
					judged = append(judged, seenPart{file.Field, file.Name, file.SHA256})
				}
				for field, values := range verdict.Fields {
					for _, value := range values {
						judged = append(judged, seenAs(field, "", []byte(value)))
					}
				}
				for _, part := range seen {
					if compared++; !slices.ContainsFunc(judged, part.agreesWith) {
						t.Errorf("%q\n%s reads %.24q\nthe gateway %.24q", f.contentType+"\n"+f.body, kind, part, judged)
					}
				}
				if f.slips == 0 && len(seen) != len(judged) {
					t.Errorf("%q: %s reads %d of %d parts", f.body, kind, len(seen), len(judged))
				}
			}
			if compared < forms/2 {
				t.Errorf("only %d parts were compared", compared)
			}
		})
	}
}
