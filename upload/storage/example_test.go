package storage_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/sluice-gateway/sluice/upload/storage"
)

func ExampleOpenDisk() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "store")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	store, err := storage.OpenDisk(dir, storage.DiskOptions{})
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()

	w, err := store.Create(ctx, storage.Hint{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = w.Abort() }() // does nothing after Commit
	if _, err := io.WriteString(w, "hello"); err != nil {
		log.Fatal(err)
	}
	entry := &storage.Entry{Writer: w, Info: storage.Info{Key: "notes/a.txt", Name: "a.txt"}}
	if err := store.Commit(ctx, entry); err != nil {
		log.Fatal(err)
	}

	for info, err := range store.List(ctx, "notes") {
		fmt.Println(info.Key, info.Size, err)
	}
	// Output: notes/a.txt 5 <nil>
}
