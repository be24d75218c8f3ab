package upload_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

func ExampleFile_Lines() {
	file := upload.NewMemoryFile("a.txt", []byte("one\r\ntwo\rthree"))
	for line, err := range file.Lines() {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%q\n", line)
	}
	// Output:
	// "one\r\n"
	// "two\r"
	// "three"
}

func ExampleFile_Save() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	file := upload.NewMemoryFile("a.txt", []byte("hello"))

	path, err := file.Save(filepath.Join(dir, "inbox", "notes.txt"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(filepath.Base(path))
	// Output: notes.txt
}

func ExampleFile_SaveTo() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	store, err := storage.OpenDisk(dir, storage.DiskOptions{})
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()
	ctx, form, file := context.Background(), &upload.Form{}, upload.NewMemoryFile("Plan?.PDF", []byte("%PDF"))

	pattern, err := upload.ParseKeyPattern("{owner}/{stem}{ext}")
	if err != nil {
		log.Fatal(err)
	}
	key, err := file.SaveTo(ctx, store, pattern, upload.KeyInfo{Owner: "ann", Values: form.Values})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(key)
	// Output: ann/Plan_.pdf
}

func ExampleForm_Validate() {
	file := upload.NewMemoryFile("me.gif", []byte("GIF89a"))
	file.Field = "avatar"
	form := &upload.Form{Files: []*upload.File{file}}

	err := form.Validate(upload.Rules{
		"avatar": {Required: true, MaxSize: 2 << 20, Extensions: []string{"png", "jpg"}},
		"*":      {MaxFiles: 5},
	})
	if invalid, ok := errors.AsType[*upload.ValidationError](err); ok {
		fmt.Println(invalid.Fields["avatar"][0].Message)
	}
	// Output: "me.gif" does not end in one of png, jpg (extensions)
}
