package s3store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"
	"github.com/aws/smithy-go/logging"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	maxAttempts     = 7
	firstBackoff    = 50 * time.Millisecond
	maxBackoff      = 2 * time.Second
	dialTimeout     = 4 * time.Second
	idleConnections = 256
	// cleanupTimeout bounds work that must go on after its caller's context ends.
	cleanupTimeout = 30 * time.Second
)

const codeParentIsFile = "ObjectParentIsFile"

// errPrecondition means that a conditional request found another object.
var errPrecondition = errors.New("precondition failed")

func connect(ctx context.Context, name, prefix string) (*bucket, error) {
	base := awshttp.NewBuildableClient().
		WithDialerOptions(func(d *net.Dialer) { d.Timeout = dialTimeout })
	cfg, err := config.LoadDefaultConfig(ctx, config.WithHTTPClient(base), config.WithLogger(logging.Nop{}))
	if err != nil {
		return nil, err
	}
	if withCABundle, ok := cfg.HTTPClient.(*awshttp.BuildableClient); ok {
		base = withCABundle
	}
	transport := base.GetTransport()
	transport.MaxIdleConns, transport.MaxIdleConnsPerHost = idleConnections, idleConnections
	transport.MaxConnsPerHost = 0 // a request's body may wait for another request
	transport.DisableCompression = true
	transport.DialContext = withWideWrites(transport.DialContext)

	client := s3.NewFromConfig(cfg, func(o *s3.Options) {
		o.Region = cmp.Or(o.Region, "us-east-1")
		o.UsePathStyle = o.BaseEndpoint != nil
		o.HTTPClient = watchdog{transport}
		o.ContinueHeaderThresholdBytes = -1
		// Every write has its CRC32C in a signed header. That takes the place of
		// trailers, which some stores refuse, and of a SHA-256 of the body.
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
		o.APIOptions = append(o.APIOptions, v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware, addClassifier)
		o.Retryer = retry.NewStandard(func(o *retry.StandardOptions) {
			o.MaxAttempts = maxAttempts
			o.RateLimiter = ratelimit.None
			o.Backoff = retry.BackoffDelayerFunc(func(attempt int, _ error) (time.Duration, error) {
				return backoff(attempt), nil
			})
			o.Retryables = append([]retry.IsErrorRetryable{retry.IsErrorRetryableFunc(retryable)}, o.Retryables...)
		})
	})
	return &bucket{client: client, transport: transport, name: &name, prefix: prefix}, nil
}

func backoff(attempt int) time.Duration {
	limit := min(firstBackoff<<min(max(attempt, 1)-1, 10), maxBackoff)
	return limit/2 + rand.N(limit/2)
}

func pause(ctx context.Context, attempt int) error {
	select {
	case <-time.After(backoff(attempt)):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func detached(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
}

// retryable adds to the SDK's rules.
func retryable(err error) aws.Ternary {
	if wire, ok := errors.AsType[*wireError](err); ok {
		return aws.BoolTernary(!wire.final)
	}
	if status, code := answer(err); code == "ConditionalRequestConflict" || code == "BadDigest" || status == http.StatusTooManyRequests {
		return aws.TrueTernary
	}
	return aws.UnknownTernary
}

// answer returns the HTTP status and S3 error code in err, where it has them.
func answer(err error) (status int, code string) {
	if response, ok := errors.AsType[*smithyhttp.ResponseError](err); ok {
		status = response.HTTPStatusCode()
	}
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		code = api.ErrorCode()
	}
	return status, code
}

// addClassifier makes every operation fail with the errors of package storage.
func addClassifier(stack *middleware.Stack) error {
	return stack.Initialize.Add(middleware.InitializeMiddlewareFunc("sluice",
		func(ctx context.Context, in middleware.InitializeInput, next middleware.InitializeHandler) (middleware.InitializeOutput, middleware.Metadata, error) {
			out, metadata, err := next.HandleInitialize(countStalls(ctx), in)
			if err != nil {
				err = classify(ctx, err)
			}
			return out, metadata, err
		}), middleware.Before)
}

func classify(ctx context.Context, err error) error {
	var kind error
	_, onWire := errors.AsType[*wireError](err)
	_, exhausted := errors.AsType[*retry.MaxAttemptsError](err)
	switch status, code := answer(err); {
	case ctx.Err() != nil:
		kind = ctx.Err()
	case code == "NoSuchKey", code == "NotFound":
		kind = storage.ErrNotFound
	// A server on a file system cannot hold both "a" and "a/b".
	case status == http.StatusPreconditionFailed, code == "PreconditionFailed", code == "ExistingObjectIsDirectory":
		kind = errPrecondition
	case code == codeParentIsFile:
		kind = storage.ErrInvalidKey
	case status == http.StatusInsufficientStorage, code == "QuotaExceeded", code == "XMinioAdminBucketQuotaExceeded":
		kind = storage.ErrNoSpace
	case onWire, exhausted, status >= 500 && status != http.StatusNotImplemented:
		kind = storage.ErrUnavailable
	default:
		return err
	}
	return fmt.Errorf("%w: %w", kind, err)
}

// advice says what to change after a failure of Open.
func advice(err error) string {
	switch status, code := answer(err); {
	case code == "NoSuchBucket":
		return "; create the bucket first"
	case status == http.StatusMovedPermanently, code == "AuthorizationHeaderMalformed":
		return "; set AWS_REGION to the bucket's region"
	case status == http.StatusForbidden:
		return "; check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or the role, and its permissions on the bucket"
	case errors.Is(err, storage.ErrUnavailable):
		return "; check AWS_ENDPOINT_URL and the network"
	case status == 0 && errors.As(err, new(*smithy.OperationError)):
		return "; check the AWS settings: AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, and AWS_ENDPOINT_URL"
	}
	return ""
}
