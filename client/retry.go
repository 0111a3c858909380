package client

import (
	"context"
	"math/rand/v2"
	"strings"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/status"
)

const (
	firstPause   = 10 * time.Millisecond
	longestPause = time.Second
)

// outage is a run of failures with no success between them. Its zero value has had none.
type outage struct {
	start time.Time
	pause time.Duration
}

// wait pauses and returns nil if what failed with err should be tried again. Otherwise it returns
// the error to report.
func (o *outage) wait(ctx context.Context, c *Client, err error) error {
	if c.patience < 0 || ctx.Err() != nil || !transient(err) || c.conn.GetState() == connectivity.Shutdown {
		return err
	}
	if o.start.IsZero() {
		o.start, o.pause = time.Now(), firstPause
	}
	if time.Since(o.start) > c.currentPatience() {
		return err
	}
	pause := o.pause/2 + rand.N(o.pause/2)
	o.pause = min(2*o.pause, longestPause)
	select {
	case <-time.After(pause):
		return nil
	case <-ctx.Done():
		return status.FromContextError(ctx.Err()).Err()
	}
}

func (c *Client) currentPatience() time.Duration {
	switch {
	case c.patience != 0:
		return c.patience
	case c.answered.Load():
		return time.Minute
	}
	return time.Second
}

// transient reports whether a failure may pass. The server's own errors carry details, and say
// so. Any other comes from the way there: a proxy that loses its server resets the call's stream.
func transient(err error) bool {
	failure, ok := status.FromError(err)
	if !ok {
		return false
	}
	details := failure.Details()
	for _, detail := range details {
		if _, ok := detail.(*errdetails.RetryInfo); ok {
			return true
		}
	}
	switch failure.Code() {
	case codes.Unavailable, codes.Canceled:
		return true
	case codes.Internal, codes.Unknown:
		return len(details) == 0 && !strings.Contains(failure.Message(), "marshal")
	}
	return false
}

func (c *Client) retry(ctx context.Context, try func() error) error {
	var failures outage
	for {
		err := try()
		if err == nil {
			c.answered.Store(true)
			return nil
		}
		if err := failures.wait(ctx, c, err); err != nil {
			return err
		}
	}
}

// call makes a unary call that is safe to repeat.
func call[Request, Response any](ctx context.Context, c *Client,
	method func(context.Context, Request, ...grpc.CallOption) (Response, error), request Request,
) (response Response, err error) {
	err = c.retry(ctx, func() (err error) {
		response, err = method(ctx, request)
		return err
	})
	return response, err
}
