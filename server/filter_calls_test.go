package server

import (
	"context"
	"math"
	"strings"
	"testing"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/appf/appf/client"
	appfv1 "github.com/appf/appf/proto/appf/v1"
	"github.com/appf/appf/server/internal/record"
	"github.com/appf/appf/server/internal/rig"
)

func TestUpdateGivesTheKalmanAnswerWithItsSummaries(t *testing.T) {
	session := start(t, Config{}).create(t, "", walk, &appfv1.Options{Tests: []string{"x^2"}})
	e := must(session.Update(t.Context(), at(second, 3), &appfv1.Query{
		Moments: []*appfv1.Moment{{Powers: map[string]uint32{"x": 4}}}, Quantiles: []float64{0.975}, Modes: true,
		Regions: []*appfv1.Region{{Bounds: []*appfv1.Bound{{Expression: "x", Lower: new(2.0)}}}},
	}))(t)
	const variance = 2.0 / 3
	same(t, e.Status, appfv1.Status_STATUS_ACCEPTED)
	for what, pair := range map[string][2]float64{
		"mean": {e.Mean[0], 2}, "variance": {e.Covariance[0], variance},
		"log-likelihood": {e.LogLikelihood, -1.5 - math.Log(6*math.Pi)/2},
		"innovation":     {e.Innovations[0].NormalisedSquare, 3}, "test": {e.Expectations[0], 4 + variance},
		"moment": {e.Moments[0], 3 * variance * variance}, "quantile": {e.Quantiles[0].Values[0], 2 + 1.959964*math.Sqrt(variance)},
		"region": {e.Probabilities[0], 0.5}, "mode": {e.Modes[0].Mean[0], 2}, "particles": {float64(e.Diagnostics.Particles), 1},
	} {
		near(t, what, pair[0], pair[1], 1e-6)
	}
}

func TestMissingIsNotZeroAndTimesAreExact(t *testing.T) {
	const origin = 1_800_000_000 * second
	ctx, r := t.Context(), start(t, Config{})
	session := r.create(t, "", strings.Replace(walk, "time: 0, ", "", 1), nil)
	same(t, must(session.Estimate(ctx, nil))(t).TimeNanos, nil)
	missing := must(session.Update(ctx, &appfv1.Observation{TimeNanos: new(origin)}, nil))(t)
	same(t, missing.Status, appfv1.Status_STATUS_PREDICTED)
	zero := must(session.Update(ctx, at(origin+1, 0), nil))(t)
	same(t, zero.GetTimeNanos(), origin+1)
	near(t, "variance", zero.Covariance[0], (1+1e-9)/(2+1e-9), 1e-12)
}

func TestForecastLeavesTheSessionAndResetRestartsIt(t *testing.T) {
	ctx, session := t.Context(), start(t, Config{}).create(t, "", walk, nil)
	must(session.Update(ctx, &appfv1.Observation{TimeNanos: new(int64(0)), Parameters: map[string]float64{"push": 2}}, nil))(t)
	before := must(session.Get(ctx))(t)
	same(t, before.Parameters["push"], 2)
	forecast := must(session.Forecast(ctx, 3*second, nil))(t)
	near(t, "forecast", forecast.Mean[0], 6, 1e-9)
	same(t, must(session.Get(ctx))(t), before)
	same(t, must(session.Predict(ctx, 3*second, nil))(t).Covariance, forecast.Covariance)

	reset := must(session.Reset(ctx, &appfv1.Prior{TimeNanos: new(second), Mean: map[string]float64{"x": -4}}, nil))(t)
	same(t, []any{reset.Status, reset.GetTimeNanos(), reset.Mean}, []any{appfv1.Status_STATUS_RESET, second, []float64{-4}})
	same(t, must(session.Reset(ctx, nil, nil))(t).Covariance, []float64{1})
}

func TestEveryMethodGivesTheSameBitsInProcessAndOverTheNetwork(t *testing.T) {
	r := start(t, Config{Workers: 3})
	for method := range int32(len(appfv1.Method_name)) {
		create := request("", well, &appfv1.Options{Method: appfv1.Method(method), Tolerance: 0.1})
		want := uninterrupted(t, create, 3)
		for _, c := range []*client.Client{r.client, client.New(r.Local())} {
			same(t, must(streamRows(t.Context(), must(c.Create(t.Context(), create))(t), 3, nil))(t), want)
		}
	}
}

func TestBadInputIsNamedAndChangesNothing(t *testing.T) {
	ctx, r := t.Context(), start(t, Config{})
	session := r.create(t, "s", strings.Replace(walk, "{x: push}", "{x: push*x}", 1), nil)
	must(session.Update(ctx, &appfv1.Observation{TimeNanos: new(second), Parameters: map[string]float64{"push": 5}}, nil))(t)
	before := exported(t, session)
	update := func(o *appfv1.Observation) error { return errorOf(session.Update(ctx, o, nil)) }
	noise := func(measure string, matrix ...float64) error {
		return update(&appfv1.Observation{TimeNanos: new(second), Reports: []*appfv1.Report{{
			Values: map[string]float64{"z": 1}, Covariance: &appfv1.NoiseCovariance{Measures: []string{measure}, Matrix: matrix},
		}}})
	}
	refused(t, update(nil), codes.InvalidArgument, "observation", "required")
	refused(t, update(&appfv1.Observation{}), codes.InvalidArgument, "time_nanos")
	refused(t, update(at(second, math.NaN())), codes.InvalidArgument, "z")
	refused(t, update(&appfv1.Observation{TimeNanos: new(second), Values: map[string]float64{"zz": 1}}), codes.InvalidArgument, "zz")
	refused(t, noise("z", 1, 2), codes.InvalidArgument, "reports[0].covariance.matrix")
	refused(t, noise("y", 1), codes.InvalidArgument, "reports[0].covariance.measures")
	refused(t, noise("z", -1), codes.InvalidArgument, "covariance")
	refused(t, update(at(0, 1)), codes.FailedPrecondition, "time")
	refused(t, update(at(1000*second, 1)), codes.FailedPrecondition, "diverge")
	refused(t, errorOf(session.Update(ctx, at(second, 1), &appfv1.Query{Quantiles: []float64{2}})), codes.InvalidArgument, "quantiles")
	refused(t, errorOf(session.Reset(ctx, &appfv1.Prior{Mean: map[string]float64{"w": 0}}, nil)), codes.InvalidArgument, "prior.mean")
	refused(t, errorOf(r.stub.Forecast(ctx, &appfv1.ForecastRequest{SessionId: "s"})), codes.InvalidArgument, "time_nanos")
	refused(t, errorOf(r.client.Session("other").Predict(ctx, 0, nil)), codes.NotFound, "other")
	same(t, exported(t, session), before)

	details := status.Convert(update(&appfv1.Observation{})).Details()
	same(t, details[0].(*errdetails.ErrorInfo).Reason, "INVALID")
	same(t, details[1].(*errdetails.BadRequest).FieldViolations[0].Field, "observation.time_nanos")
}

// endless starts a call that would compute for hours, and waits until the server has it.
func endless(ctx context.Context, t *testing.T, r *running) (*client.Session, <-chan error) {
	session := r.create(t, "", well, sampled(20_000))
	ended := make(chan error, 1)
	before := r.service.gate.calls.Load()
	go func() {
		ended <- errorOf(r.stub.Predict(ctx, &appfv1.PredictRequest{SessionId: session.ID(), TimeNanos: new(10_000 * second)}))
	}()
	rig.Eventually(t, "the call arrives", func() bool { return r.service.gate.calls.Load() > before })
	return session, ended
}

func TestACancelledCallStopsComputing(t *testing.T) {
	r := start(t, Config{})
	ctx, cancel := context.WithCancel(t.Context())
	session, ended := endless(ctx, t, r)
	same(t, len(listed(t, r.client)), 1) // A list does not wait for the session.
	cancel()
	refused(t, <-ended, codes.Canceled)
	same(t, must(session.Get(t.Context()))(t).Revision, 0)
}

func TestARequestIDIsAppliedOnceAcrossARestart(t *testing.T) {
	ctx, config := t.Context(), Config{DataDir: t.TempDir()}
	r := start(t, config)
	create := request("", walk, sampled(50))
	create.RequestId = "create"
	id := must(r.stub.CreateSession(ctx, create))(t).Session.SessionId
	update := &appfv1.UpdateRequest{SessionId: id, Observation: row(1), RequestId: "update"}
	predict := &appfv1.PredictRequest{SessionId: id, TimeNanos: new(second), RequestId: "predict"}
	reset := &appfv1.ResetRequest{SessionId: id, RequestId: "reset"}
	updated, predicted, restarted := must(r.stub.Update(ctx, update))(t), must(r.stub.Predict(ctx, predict))(t), must(r.stub.Reset(ctx, reset))(t)
	same(t, updated.Replayed, false)

	r.stop()
	r = start(t, config)
	same(t, must(r.stub.Update(ctx, update))(t), &appfv1.UpdateResponse{Estimate: updated.Estimate, Replayed: true})
	same(t, must(r.stub.Predict(ctx, predict))(t), &appfv1.PredictResponse{Estimate: predicted.Estimate, Replayed: true})
	same(t, must(r.stub.Reset(ctx, reset))(t), &appfv1.ResetResponse{Estimate: restarted.Estimate, Replayed: true})
	again := must(r.stub.CreateSession(ctx, create))(t)
	same(t, []any{again.Session.SessionId, again.Session.Revision, again.Existed}, []any{id, uint64(3), false})
	same(t, r.metric(t, "appf_replays_total"), 3)

	refused(t, errorOf(r.stub.Update(ctx, &appfv1.UpdateRequest{SessionId: id, Observation: row(2), RequestId: "update"})), codes.InvalidArgument, "request_id")
	for i := range record.KeptReplies {
		must(r.client.Session(id).Update(ctx, row(i+1), nil))(t)
	}
	refused(t, errorOf(r.stub.Update(ctx, update)), codes.AlreadyExists, "already applied")
}
