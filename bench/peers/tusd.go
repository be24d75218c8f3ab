package main

import (
	"io"
	"net"
	"net/http"
	"os"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/tus/tusd/v2/pkg/filelocker"
	"github.com/tus/tusd/v2/pkg/filestore"
	"github.com/tus/tusd/v2/pkg/handler"
	"github.com/tus/tusd/v2/pkg/memorylocker"
	"github.com/tus/tusd/v2/pkg/s3store"
	"golang.org/x/exp/slog"
)

// serveTusd pairs stores and lockers as the tusd command does.
func serveTusd(l net.Listener, o options) error {
	composer := handler.NewStoreComposer()
	if o.bucket != "" {
		s3store.New(o.bucket, newS3Client()).UseIn(composer)
		memorylocker.New().UseIn(composer)
	} else {
		filestore.New(o.sink.dir).UseIn(composer)
		filelocker.New(o.sink.dir).UseIn(composer)
	}
	h, err := handler.NewHandler(handler.Config{
		BasePath:      "/tus/",
		StoreComposer: composer,
		Logger:        slog.New(slog.NewTextHandler(io.Discard, &slog.HandlerOptions{Level: slog.LevelError})),
	})
	if err != nil {
		return err
	}
	return http.Serve(l, http.StripPrefix("/tus/", h))
}

func newS3Client() *s3.Client {
	return s3.New(s3.Options{
		BaseEndpoint: aws.String(os.Getenv("AWS_ENDPOINT_URL")),
		Region:       os.Getenv("AWS_REGION"),
		UsePathStyle: true,
		Credentials: credentials.NewStaticCredentialsProvider(
			os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY"), ""),
	})
}
