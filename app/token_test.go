package app_test

import (
	"fmt"
	"log"
	"os"
	"reflect"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app"
	"github.com/sluice-gateway/sluice/app/internal/auth"
	"github.com/sluice-gateway/sluice/config"
)

func ExampleSignUpload() {
	secret := config.Secret(os.Getenv("URL_SECRET"))
	token, err := app.SignUpload(secret, app.UploadGrant{Route: "/upload", Owner: "alice", MaxSize: 5e6}, 15*time.Minute)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("https://files.example.com/upload?token=" + token)
}

func TestSignUploadCarriesTheWholeGrant(t *testing.T) {
	const secret = "0123456789abcdef0123456789abcdef"
	token, err := app.SignUpload(secret, app.UploadGrant{Route: "/a", Owner: "alice", MaxSize: 5, Types: []string{"a/b"}, KeyPrefix: "p"}, time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	a, _ := auth.New(t.Context(), config.Auth{URLSecret: secret})
	got, err := a.Authenticate(t.Context(), auth.Request{Action: auth.Upload, Route: "/a", Token: token})
	if want := (auth.Grant{Owner: "alice", MaxSize: 5, Types: []string{"a/b"}, KeyPrefix: "p"}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}
