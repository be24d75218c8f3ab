package auth

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

func withToken(t testing.TB, token string, action Action, route, file string) Request {
	req := request(t)
	req.Token, req.Action, req.Route, req.FileID = token, action, route, file
	return req
}

func TestUploadTokenIsBoundToItsRoute(t *testing.T) {
	a := newAuthenticator(t, config.Auth{URLSecret: urlSecret})
	grant := Grant{Owner: "alice", MaxSize: 5, Types: []string{"image/*"}, KeyPrefix: "a/b"}
	token := must(SignUpload(urlSecret, "/upload", grant, time.Minute))
	granted(t, a, withToken(t, token, Upload, "/upload", ""), grant)
	granted(t, a, withToken(t, token, Watch, "/upload", ""), grant)
	granted(t, a, withToken(t, token, Watch, "", ""), grant)

	refused(t, a, withToken(t, token, Upload, "/uploads", ""), 403, "another route")
	refused(t, a, withToken(t, token, Upload, "", ""), 403, "another route")
	refused(t, a, withToken(t, token, Watch, "/other", ""), 403, "another route")
	refused(t, a, withToken(t, token, Download, "/upload", fileID), 403, "uploading only")
	refused(t, a, withToken(t, token, Delete, "/upload", fileID), 403, "uploading only")
}

func TestDownloadTokenIsBoundToItsFile(t *testing.T) {
	a := newAuthenticator(t, config.Auth{URLSecret: urlSecret})
	token := must(SignDownload(urlSecret, fileID, time.Minute))
	granted(t, a, withToken(t, token, Download, "/upload", fileID), Grant{FileOwner: true})
	refused(t, a, withToken(t, token, Download, "/upload", storage.NewID()), 403, "another file")
	refused(t, a, withToken(t, token, Download, "/upload", ""), 403, "another file")
	for _, action := range []Action{Upload, Delete, Watch} {
		refused(t, a, withToken(t, token, action, "/upload", fileID), 403, "downloading only")
	}
}

func TestURLTokenLastsItsTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAuthenticator(t, config.Auth{URLSecret: urlSecret})
		req := withToken(t, must(SignDownload(urlSecret, fileID, maxLifetime)), Download, "/upload", fileID)
		time.Sleep(maxLifetime - time.Millisecond)
		granted(t, a, req, Grant{FileOwner: true})
		time.Sleep(time.Millisecond)
		refused(t, a, req, 401, "token_expired")
	})
}

func TestURLTokenFromAJWTLibrary(t *testing.T) {
	a := newAuthenticator(t, config.Auth{URLSecret: urlSecret})
	upload := func(claims jwt.MapClaims) Request {
		return withToken(t, mint(t, "HS256", []byte(urlSecret), "", claims), Upload, "/upload", "")
	}
	granted(t, a, upload(jwt.MapClaims{"aud": "sluice:upload", "route": "/upload"}), Grant{Owner: "alice"})
	granted(t, a, upload(jwt.MapClaims{"aud": []string{"sluice:upload"}, "route": "/upload/"}), Grant{Owner: "alice"})
	refused(t, a, upload(jwt.MapClaims{"aud": "sluice:upload"}), 401, "and a route")
	refused(t, a, upload(jwt.MapClaims{"aud": "sluice:download"}), 401, "and a file")
	refused(t, a, upload(jwt.MapClaims{"aud": []string{"sluice:upload", "sluice:download"}, "route": "/upload"}), 401, "needs aud")
	refused(t, a, upload(jwt.MapClaims{"aud": "sluice:upload", "route": "/upload", "max_size": "x"}), 401, "max_size must")
	refused(t, a, upload(jwt.MapClaims{"aud": "sluice:upload", "route": "/upload", "exp": time.Now().UnixMilli()}), 401, "counts seconds")
}

func TestURLTokensAndJWTsAreNotInterchangeable(t *testing.T) {
	a := newAuthenticator(t, config.Auth{URLSecret: urlSecret, JWT: &config.JWT{Secret: urlSecret}})
	refused(t, a, bearer(t, must(SignUpload(urlSecret, "/upload", Grant{Owner: "alice"}, time.Minute))), 401, "signed URL")
	refused(t, a, bearer(t, must(SignDownload(urlSecret, fileID, time.Minute))), 401, "signed URL")
	refused(t, a, withToken(t, mint(t, "HS256", []byte(urlSecret), "", nil), Upload, "/upload", ""), 401, "needs aud")
}

func TestNoChangedURLTokenPasses(t *testing.T) {
	a := newAuthenticator(t, config.Auth{URLSecret: urlSecret})
	token := must(SignUpload(urlSecret, "/upload", Grant{Owner: "alice"}, time.Minute))
	for i := range token {
		changed := []byte(token)
		changed[i] ^= 1
		refused(t, a, withToken(t, string(changed), Upload, "/upload", ""), 401, "invalid_token")
		refused(t, a, withToken(t, token[:i], Upload, "/upload", ""), 401, "")
	}
}

func TestSigningRefusesWhatTheGatewayWould(t *testing.T) {
	failure := func(_ string, err error) error { return err }
	alice := Grant{Owner: "alice"}
	for cause, err := range map[string]error{
		"at least 32":     failure(SignUpload("short", "/upload", alice, time.Minute)),
		"not a path":      failure(SignUpload(urlSecret, "upload", alice, time.Minute)),
		"owner must":      failure(SignUpload(urlSecret, "/upload", Grant{}, time.Minute)),
		"not 0s":          failure(SignUpload(urlSecret, "/upload", alice, 0)),
		"not 8d":          failure(SignDownload(urlSecret, fileID, 8*24*time.Hour)),
		"max_size must":   failure(SignUpload(urlSecret, "/upload", Grant{Owner: "a", MaxSize: -1}, time.Minute)),
		"types must":      failure(SignUpload(urlSecret, "/upload", Grant{Owner: "a", Types: []string{}}, time.Minute)),
		"key_prefix must": failure(SignUpload(urlSecret, "/upload", Grant{Owner: "a", KeyPrefix: "../b"}, time.Minute)),
		"not a file's id": failure(SignDownload(urlSecret, "/files/"+fileID, time.Minute)),
	} {
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v; want %q", err, cause)
		}
	}
}

// FuzzToken tries text as a token, which must not pass, and then as the claims
// of a signed one, which must give a sound Grant or a refusal.
func FuzzToken(f *testing.F) {
	exp := time.Now().Add(24 * time.Hour).Unix()
	f.Add(mint(f, "HS256", []byte("another secret"), "", jwt.MapClaims{"aud": audienceUpload, "route": "/upload"}))
	f.Add(fmt.Sprintf(`{"aud":"sluice:upload","route":"/upload","sub":"a","exp":%d,"max_size":1e3,"types":["a/*"],"key_prefix":"a/b"}`, exp))
	f.Add(fmt.Sprintf(`{"aud":["sluice:download"],"file":%q,"exp":%d}`, fileID, exp))
	f.Add(fmt.Sprintf(`{"sub":"a","exp":%d.5,"nbf":1,"max_size":"2.5 MiB","types":"a/b,c/d"}`, exp))
	f.Add("null")
	a := newAuthenticator(f, config.Auth{URLSecret: urlSecret, JWT: &config.JWT{Secret: urlSecret}})
	encode := base64.RawURLEncoding.EncodeToString

	f.Fuzz(func(t *testing.T, text string) {
		signed := encode([]byte(`{"alg":"HS256"}`)) + "." + encode([]byte(text))
		signed += "." + encode(must(jwt.SigningMethodHS256.Sign(signed, []byte(urlSecret))))
		for _, token := range []string{text, signed} {
			inHeader := request(t)
			inHeader.Client.Headers().Set("Authorization", "Bearer "+token)
			passed := 0
			for _, req := range []Request{inHeader, withToken(t, token, Upload, "/upload", ""), withToken(t, token, Download, "/upload", fileID)} {
				g, err := a.Authenticate(t.Context(), req)
				if err != nil {
					if e, ok := errors.AsType[*upload.Error](err); !ok || e.Status != 401 && e.Status != 403 {
						t.Fatalf("%v is not a refusal", err)
					}
					continue
				}
				badPrefix := g.KeyPrefix != "" && (storage.CheckKey(g.KeyPrefix) != nil || strings.Contains("/"+g.KeyPrefix, "/."))
				if passed++; passed > 1 || token == text || g.FileOwner == (g.Owner != "") || g.FileOwner && req.Action != Download || g.MaxSize < 0 || badPrefix {
					t.Fatalf("%s is granted %+v", req.Action, g)
				}
			}
		}
	})
}
