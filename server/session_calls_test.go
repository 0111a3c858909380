package server

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/appf/appf/client"
	appfv1 "github.com/appf/appf/proto/appf/v1"
	"github.com/appf/appf/server/internal/rig"
)

// inMemoryAndOnDisk runs a test on a server of each kind.
func inMemoryAndOnDisk(t *testing.T, test func(*testing.T, Config)) {
	t.Run("memory", func(t *testing.T) { test(t, Config{}) })
	t.Run("disk", func(t *testing.T) { test(t, Config{DataDir: t.TempDir()}) })
}

func listed(t testing.TB, c *client.Client) (ids []string) {
	for session, err := range c.Sessions(t.Context()) {
		ok(t, err)
		ids = append(ids, session.SessionId)
	}
	return ids
}

func TestASessionIsCreatedContinuedAndDeleted(t *testing.T) {
	inMemoryAndOnDisk(t, func(t *testing.T, config Config) {
		ctx, r := t.Context(), start(t, config)
		const id = `ship "Æsa"/1 %s'`
		session := r.create(t, id, walk, nil)
		must(session.Update(ctx, row(1), nil))(t)
		got := must(session.Get(ctx))(t)
		same(t, []any{got.SessionId, got.Revision, got.GetTimeNanos(), got.Model.State, got.Options.Method, got.Options.Tolerance},
			[]any{id, uint64(1), second / 10, []string{"x"}, appfv1.Method_METHOD_APPF_KERNEL, 0.01})

		again := request(id, "# The same model.\n"+walk, &appfv1.Options{Tolerance: 0.01})
		refused(t, errorOf(r.stub.CreateSession(ctx, again)), codes.AlreadyExists)
		again.AllowExisting = true
		same(t, must(r.stub.CreateSession(ctx, again))(t), &appfv1.CreateSessionResponse{Session: got, Existed: true})
		again.Options.Tolerance = 0.1
		refused(t, errorOf(r.stub.CreateSession(ctx, again)), codes.AlreadyExists, "other options")

		ok(t, session.Delete(ctx))
		refused(t, errorOf(session.Get(ctx)), codes.NotFound)
		refused(t, session.Delete(ctx), codes.NotFound)
		must(r.stub.DeleteSession(ctx, &appfv1.DeleteSessionRequest{SessionId: id, AllowMissing: true}))(t)
		same(t, must(r.create(t, id, well, nil).Get(ctx))(t).Revision, 0)
		same(t, r.metric(t, "appf_sessions "), 1)
	})
}

func TestTheReturnedModelCreatesAnEqualSession(t *testing.T) {
	ctx, r := t.Context(), start(t, Config{})
	first := r.create(t, "", `
dynamics: {preset: constant-velocity-1d, with: {noise: 1}, drift: {vx: -vx}}
sensors: {gauge: {measures: {z: {value: x, sd: 1}}}}
prior: {mean: {x: 0, vx: 1}, covariance: [[2, 1], [1, 2]]}`, nil)
	expanded := must(first.Get(ctx))(t).Model
	same(t, expanded.State, []string{"x", "vx"})
	other := must(r.client.Create(ctx, &appfv1.CreateSessionRequest{Source: &appfv1.CreateSessionRequest_Model{Model: expanded}}))(t)
	same(t, must(streamRows(ctx, other, 3, nil))(t), must(streamRows(ctx, first, 3, nil))(t))
}

func TestBadSessionsAreRefused(t *testing.T) {
	r := start(t, Config{})
	message := func(prior *appfv1.Prior) *appfv1.CreateSessionRequest {
		return &appfv1.CreateSessionRequest{Source: &appfv1.CreateSessionRequest_Model{Model: &appfv1.Model{State: []string{"x", "y"}, Prior: prior}}}
	}
	mean := map[string]float64{"x": 0, "y": 0}
	for word, create := range map[string]*appfv1.CreateSessionRequest{
		"model":            {},
		"line 4":           request("", strings.Replace(walk, "x: push", "x: push +", 1), nil),
		"dynamcs":          request("", strings.Replace(walk, "dynamics", "dynamcs", 1), nil),
		"prior":            message(nil),
		"square":           message(&appfv1.Prior{Mean: mean, Covariance: []float64{1, 0, 1}}),
		"prior.covariance": message(&appfv1.Prior{Mean: mean, Covariance: []float64{1, 2, 2, 1}}),
		"method":           request("", walk, &appfv1.Options{Method: 99}),
		"tolerance":        request("", walk, &appfv1.Options{Tolerance: -1}),
		"control":          request("a\nb", walk, nil),
		"session_id":       request(strings.Repeat("a", maxIDBytes+1), walk, nil),
		"ttl":              {Ttl: durationpb.New(-time.Second)},
	} {
		refused(t, errorOf(r.stub.CreateSession(t.Context(), create)), codes.InvalidArgument, word)
	}
	same(t, listed(t, r.client), nil)
}

func TestListsArePaged(t *testing.T) {
	inMemoryAndOnDisk(t, func(t *testing.T, config Config) {
		r := start(t, config)
		var want, got []string
		for i := range 21 {
			want = append(want, r.create(t, fmt.Sprint("é", i*8%21), walk, nil).ID())
		}
		slices.Sort(want)
		page := &appfv1.ListSessionsResponse{}
		for range 7 {
			page = must(r.stub.ListSessions(t.Context(), &appfv1.ListSessionsRequest{PageSize: 3, PageToken: page.NextPageToken}))(t)
			for _, session := range page.Sessions {
				got = append(got, session.SessionId)
			}
		}
		same(t, []any{got, page.NextPageToken, page.Sessions[0].Particles}, []any{want, "", uint64(1)})
		refused(t, errorOf(r.stub.ListSessions(t.Context(), &appfv1.ListSessionsRequest{PageToken: "?"})), codes.InvalidArgument, "page_token")
	})
}

func TestASessionEndsWithItsTimeToLive(t *testing.T) {
	inMemoryAndOnDisk(t, func(t *testing.T, config Config) {
		config.SessionTTL = time.Millisecond
		ctx, r := t.Context(), start(t, config)
		asked, _ := r.create(t, "asked", walk, nil), r.create(t, "swept", walk, nil)
		for id, ttl := range map[string]time.Duration{"ever": 0, "hour": time.Hour} {
			create := request(id, walk, nil)
			create.Ttl = durationpb.New(ttl)
			must(r.client.Create(ctx, create))(t)
		}
		rig.Eventually(t, "two sessions expire", func() bool { return slices.Equal(listed(t, r.client), []string{"ever", "hour"}) })
		refused(t, errorOf(asked.Update(ctx, row(1), nil)), codes.NotFound)
		ok(t, r.service.table.Sweep(ctx))
		same(t, []float64{r.metric(t, "appf_sessions "), r.metric(t, `appf_session_events_total{event="expired"}`)}, []float64{2, 2})

		hour := r.client.Session("hour")
		before := must(hour.Get(ctx))(t)
		must(hour.Update(ctx, row(1), nil))(t)
		if after := must(hour.Get(ctx))(t); !after.ExpireTime.AsTime().After(before.ExpireTime.AsTime()) {
			t.Fatalf("a change left the expiry at %v", after.ExpireTime)
		}
	})
}
