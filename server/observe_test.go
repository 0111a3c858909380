package server

import (
	"context"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/appf/appf/client"
	appfv1 "github.com/appf/appf/proto/appf/v1"
)

// streamRows streams rows 1 to count, calling pace, if it is not nil, before each.
func streamRows(ctx context.Context, session *client.Session, count int, pace func(row int)) (estimates []*appfv1.Estimate, err error) {
	stream, err := session.Stream(ctx)
	if err != nil {
		return nil, err
	}
	var sender sync.WaitGroup
	defer sender.Wait()
	sender.Go(func() {
		defer stream.CloseSend()
		for i := 1; i <= count; i++ {
			if pace != nil {
				pace(i)
			}
			if stream.Send(row(i), nil) != nil {
				return
			}
		}
	})
	for {
		estimate, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return estimates, nil
		} else if err != nil {
			return estimates, err
		}
		estimates = append(estimates, estimate)
	}
}

func TestARefusalEndsAStreamAndKeepsWhatCameBefore(t *testing.T) {
	inMemoryAndOnDisk(t, func(t *testing.T, config Config) {
		session := start(t, config).create(t, "", walk, nil)
		stream := must(session.Stream(t.Context()))(t)
		for _, observation := range []*appfv1.Observation{row(1), row(2), at(second, math.Inf(1)), row(20)} {
			ok(t, stream.Send(observation, nil))
		}
		must(stream.Recv())(t)
		must(stream.Recv())(t)
		refused(t, errorOf(stream.Recv()), codes.InvalidArgument, "z")
		same(t, errors.Is(stream.Send(row(21), nil), io.EOF), true)
		same(t, must(session.Get(t.Context()))(t).Revision, 2)
	})
}

func TestTheResumeProtocol(t *testing.T) {
	r := start(t, Config{})
	r.create(t, "s", walk, nil)
	// exchange sends the requests on a new stream, and returns the last reply.
	exchange := func(requests ...*appfv1.ObserveRequest) (reply *appfv1.ObserveResponse, err error) {
		stream := must(r.stub.Observe(t.Context()))(t)
		requests[0].SessionId, requests[0].StreamId = "s", "feed"
		for _, request := range requests {
			ok(t, stream.Send(request))
			reply, err = stream.Recv()
		}
		return reply, err
	}
	numbered := func(sequence, acknowledged uint64) *appfv1.ObserveRequest {
		return &appfv1.ObserveRequest{Sequence: sequence, Acknowledged: acknowledged, Observation: row(int(sequence))}
	}
	first := must(exchange(numbered(1, 0), numbered(2, 1)))(t)
	same(t, must(exchange(numbered(2, 1)))(t), &appfv1.ObserveResponse{Sequence: 2, Estimate: first.Estimate, Replayed: true})
	same(t, must(exchange(&appfv1.ObserveRequest{}))(t), &appfv1.ObserveResponse{Sequence: 2})
	refused(t, errorOf(exchange(numbered(1, 0))), codes.AlreadyExists)
	refused(t, errorOf(exchange(numbered(4, 2))), codes.FailedPrecondition, "next is 3")
	refused(t, errorOf(exchange(numbered(0, 0))), codes.InvalidArgument, "sequence")
	refused(t, errorOf(exchange(&appfv1.ObserveRequest{}, &appfv1.ObserveRequest{SessionId: "other"})), codes.InvalidArgument, "session_id")
	refused(t, errorOf(exchange(&appfv1.ObserveRequest{Acknowledged: 2}, numbered(2, 1))), codes.AlreadyExists)
	same(t, must(exchange(numbered(3, 2)))(t).Estimate.Revision, 3)
}

func TestAFinishedStreamLeavesNoReplies(t *testing.T) {
	session := start(t, Config{}).create(t, "", walk, nil)
	empty := len(exported(t, session))
	must(streamRows(t.Context(), session, 3*client.Window, nil))(t)
	if grown := len(exported(t, session)) - empty; grown > 100 {
		t.Fatalf("the session grew by %d bytes", grown)
	}
}

// cuttingProxy forwards connections to a server, and cuts each after a random number of bytes of replies.
func cuttingProxy(t *testing.T, target string) (address string, cuts *atomic.Int64) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	t.Cleanup(func() { listener.Close() })
	cuts, random := new(atomic.Int64), rand.New(rand.NewPCG(1, 2))
	go func() {
		for {
			front, err := listener.Accept()
			if err != nil {
				return
			}
			if back, err := net.Dial("tcp", target); err == nil {
				go func() { _, _ = io.Copy(back, front); back.Close() }()
				_, _ = io.CopyN(front, back, 100+random.Int64N(4000))
				cuts.Add(1)
			}
			front.Close()
		}
	}()
	return listener.Addr().String(), cuts
}

func TestTheClientLosesAndRepeatsNothingWhenRepliesAreCut(t *testing.T) {
	inMemoryAndOnDisk(t, func(t *testing.T, config Config) {
		const streamed, single = 150, 40
		ctx, r := t.Context(), start(t, config)
		address, cuts := cuttingProxy(t, r.address)
		create := request("s", walk, sampled(20))
		session := must(dial(t, address, client.Options{Patience: time.Minute}).Create(ctx, create))(t)
		got := must(streamRows(ctx, session, streamed, nil))(t)
		for i := range single {
			got = append(got, must(session.Update(ctx, row(streamed+i+1), nil))(t))
		}
		same(t, got, uninterrupted(t, create, streamed+single))
		if cuts.Load() < 5 || r.metric(t, "appf_replays_total") == 0 {
			t.Fatalf("only %d cuts, or no reply was lost", cuts.Load())
		}
		same(t, r.metric(t, "appf_observations_total"), streamed+single)
	})
}

func TestADrainEndsOpenStreamsAndTheClientResumes(t *testing.T) {
	ctx, config := t.Context(), Config{DataDir: t.TempDir(), DrainTimeout: time.Hour}
	r := start(t, config)
	resuming := must(r.create(t, "s", walk, nil).Stream(ctx))(t)
	ok(t, resuming.Send(row(1), nil))
	must(resuming.Recv())(t)
	plain := must(r.stub.Observe(ctx))(t)
	ok(t, plain.Send(&appfv1.ObserveRequest{SessionId: "s"}))
	must(plain.Recv())(t)
	watch := must(grpc_health_v1.NewHealthClient(r.conn).Watch(ctx, &grpc_health_v1.HealthCheckRequest{Service: "appf.v1.FilterService"}))(t)
	same(t, must(watch.Recv())(t).Status, grpc_health_v1.HealthCheckResponse_SERVING)
	same(t, r.get("/readyz").Code, 200)

	r.stop()
	refused(t, errorOf(plain.Recv()), codes.Unavailable, "shutting down")
	same(t, r.get("/readyz").Code, 503)
	serve(t, must(New(config))(t), r.address)
	ok(t, resuming.Send(row(2), nil))
	same(t, must(resuming.Recv())(t).Revision, 2)
}

func TestADrainEndsAStreamInMemory(t *testing.T) {
	r := start(t, Config{DrainTimeout: time.Hour})
	stream := must(client.New(r.stub).Session(r.create(t, "", walk, nil).ID()).Stream(t.Context()))(t)
	ok(t, stream.Send(row(1), nil))
	must(stream.Recv())(t)
	r.stop()
	refused(t, errorOf(stream.Recv()), codes.Unavailable, "shutting down")
}

func TestADrainCancelsWhatOutlastsItsDeadline(t *testing.T) {
	r := start(t, Config{DrainTimeout: time.Millisecond})
	_, ended := endless(t.Context(), t, r)
	r.stop()
	refused(t, <-ended, codes.Unavailable)
}

func TestTheClientGivesUpWhenItsPatienceEnds(t *testing.T) {
	r := start(t, Config{})
	session := dial(t, r.address, client.Options{Patience: 30 * time.Millisecond}).Session(r.create(t, "", walk, nil).ID())
	stream := must(session.Stream(t.Context()))(t)
	r.stop()
	refused(t, errorOf(stream.Recv()), codes.Unavailable)
	refused(t, errorOf(session.Update(t.Context(), row(1), nil)), codes.Unavailable)
}
