package server

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/internal/wire"
	appfv1 "github.com/appf/appf/proto/appf/v1"
	"github.com/appf/appf/server/internal/fault"
	"github.com/appf/appf/server/internal/metrics"
	"github.com/appf/appf/server/internal/sessions"
	"github.com/appf/appf/server/internal/store"
)

// With a store, the observations that wait on a stream share one write: up to streamBatch of them,
// or as many as take batchTime to compute.
const (
	streamBatch = 64
	batchTime   = 10 * time.Millisecond
)

// observer serves one Observe stream.
type observer struct {
	*service
	ctx    context.Context
	stream appfv1.FilterService_ObserveServer
	series *metrics.RPC

	// key and id are the session and the stream that the first message named.
	key store.Key
	id  string
	// queue holds the requests that await a reply, and answers the replies to the first of them.
	queue   []*appfv1.ObserveRequest
	answers []answer
	// refusal is why the request after those was not applied.
	refusal error
}

type answer struct {
	outcome
	sequence uint64
}

func (s *service) Observe(stream appfv1.FilterService_ObserveServer) error {
	o := &observer{service: s, ctx: stream.Context(), stream: stream, series: s.metrics.RPC("Observe")}
	// A goroutine of its own receives, since a drain cannot interrupt Recv. Returning does.
	ctx, cancel := context.WithCancelCause(o.ctx)
	defer cancel(nil)
	defer context.AfterFunc(s.draining, func() { cancel(fault.ErrDraining) })()
	requests := make(chan *appfv1.ObserveRequest, s.batch)
	var ended error
	go func() {
		defer close(requests)
		ended = receiveAll(ctx, stream, requests)
	}()
	for o.fill(ctx, requests) {
		if err := o.answerBatch(); err != nil {
			return err
		}
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return ended
}

func receiveAll(ctx context.Context, stream appfv1.FilterService_ObserveServer, requests chan<- *appfv1.ObserveRequest) error {
	for {
		request, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		select {
		case requests <- request:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// fill waits for a request, adds those that are waiting, and reports whether to go on.
func (o *observer) fill(ctx context.Context, requests <-chan *appfv1.ObserveRequest) bool {
	if len(o.queue) == 0 {
		select {
		case request, ok := <-requests:
			if !ok {
				return false
			}
			o.queue = append(o.queue, request)
		case <-ctx.Done():
		}
	}
	for len(o.queue) < o.batch && len(requests) > 0 {
		o.queue = append(o.queue, <-requests)
	}
	return ctx.Err() == nil
}

// answerBatch applies some of the queue, stores the session, and only then replies.
func (o *observer) answerBatch() error {
	start := time.Now()
	if err := o.commitBatch(); err != nil {
		return err
	}
	for _, a := range o.answers {
		o.count(a.outcome)
	}
	for _, a := range o.answers {
		o.series.Answered(start)
		if err := o.stream.Send(&appfv1.ObserveResponse{Sequence: a.sequence, Estimate: a.reply, Replayed: a.replayed()}); err != nil {
			return err
		}
	}
	o.queue = slices.Delete(o.queue, 0, len(o.answers))
	clear(o.answers)
	return o.refusal
}

func (o *observer) commitBatch() (err error) {
	if o.key.ID == "" {
		if o.key, err = keyOf(o.ctx, o.queue[0].SessionId); err != nil {
			return err
		}
		o.id = o.queue[0].StreamId
		if err := checkText("stream_id", o.id, maxRequestIDBytes); err != nil {
			return err
		}
	}
	if err := o.gate.roomForWork(); err != nil {
		return err
	}
	if err := o.gate.enterCall(); err != nil {
		return err
	}
	defer o.gate.leaveCall()
	return o.table.Use(o.ctx, o.key, o.applyBatch)
}

// applyBatch keeps a refusal to itself, so that the observations before it are stored.
func (o *observer) applyBatch(c *sessions.Content) error {
	o.answers, o.refusal = o.answers[:0], nil
	var spent time.Duration
	for i := 0; i < len(o.queue) && spent < batchTime && o.refusal == nil; i++ {
		var a answer
		if a, o.refusal = o.applyRequest(c, o.queue[i]); o.refusal == nil {
			o.answers = append(o.answers, a)
		}
		if a.estimate != nil {
			spent += a.estimate.Diagnostics.Elapsed
		}
	}
	return nil
}

func (o *observer) applyRequest(c *sessions.Content, request *appfv1.ObserveRequest) (a answer, err error) {
	a.sequence = request.Sequence
	switch {
	case request.SessionId != "" && request.SessionId != o.key.ID:
		err = fault.Invalid("session_id", "differs from the first message's: a stream serves one session")
	case request.StreamId != "" && request.StreamId != o.id:
		err = fault.Invalid("stream_id", "differs from the first message's")
	case request.Observation == nil:
		if c.EndStream(o.id, request.Acknowledged) {
			c.Changed()
		}
		a.sequence = c.LastSequence(o.id)
	case o.id == "":
		a.outcome, err = o.update(c, request)
	default:
		a.outcome, err = o.updateOnce(c, request)
	}
	return a, err
}

func (o *observer) updateOnce(c *sessions.Content, request *appfv1.ObserveRequest) (outcome, error) {
	if request.Sequence == 0 {
		return outcome{}, fault.Invalid("sequence", "is required with a stream_id, and counts from 1")
	}
	if stored, err := c.FindSequence(o.id, request.Sequence); stored != nil || err != nil {
		return replay(stored, err)
	}
	result, err := o.update(c, request)
	if err == nil {
		c.AddSequence(o.id, request.Acknowledged, result.encode())
	}
	return result, err
}

func (o *observer) update(c *sessions.Content, request *appfv1.ObserveRequest) (outcome, error) {
	observation, err := wire.ObservationFromProto(request.Observation)
	if err != nil {
		return outcome{}, err
	}
	return apply(c, request.Query, func(f *engine.Filter, query *engine.Query) (*engine.Estimate, error) {
		return f.Update(o.ctx, observation, query)
	})
}
