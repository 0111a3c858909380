package server

import (
	"context"
	"math"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/appf/appf/client"
	appfv1 "github.com/appf/appf/proto/appf/v1"
	"github.com/appf/appf/server/internal/rig"
)

// noiseOnly has readings that are independent, with the deviation r.
const noiseOnly = `state: [x]
parameters: {r: 30} # a guess
sensors: {gauge: {measures: {z: {value: x, sd: r}}}}
prior: {mean: {x: 0}, sd: {x: 0}}
`

// fitOf returns a request whose readings are 2 and −2 by turns, so that r is 2.
func fitOf(t *testing.T, rows int) *appfv1.FitRequest {
	var observations []*appfv1.Observation
	for i := range rows {
		observations = append(observations, at(int64(i)*second, float64(i%2*4-2)))
	}
	return &appfv1.FitRequest{
		Job:  &appfv1.Job{Source: &appfv1.Job_ModelText{ModelText: noiseOnly}, Observations: must(client.Table(observations, nil))(t)},
		Free: []*appfv1.FreeParameter{{Name: "r", Lower: new(0.0)}},
	}
}

func TestAJobGivesTheSameHereAndOverTheNetwork(t *testing.T) {
	r := start(t, Config{TokenFile: file(t, "me secret\n")})
	request, remote, steps := fitOf(t, 50), dial(t, r.address, client.Options{Token: "secret"}), 0
	fit := must(remote.Fit(t.Context(), request, func(*appfv1.Progress, *appfv1.Fit) { steps++ }))(t)
	near(t, "r", fit.Parameters[0].Value, 2, 0.002)
	near(t, "its standard error", fit.Parameters[0].GetStandardError(), 2/math.Sqrt(100), 0.004)
	same(t, []bool{fit.Converged, steps > 1, strings.Contains(fit.ModelText, "} # a guess"), strings.Contains(fit.ModelText, "30")}, []bool{true, true, true, false})
	same(t, []float64{r.metric(t, "appf_fit_runs_total"), r.metric(t, `appf_job_rows_total{rpc="Fit"}`)}, []float64{float64(fit.Runs), 50})
	same(t, must(client.New(r.Local()).Fit(t.Context(), request, nil))(t), fit)

	check := &appfv1.DiagnoseRequest{Job: request.Job}
	diagnosis := must(remote.Diagnose(t.Context(), check, nil))(t)
	same(t, diagnosis.Sensors[0].Findings[0].Text, "The sd of z looks 15 times too large.")
	same(t, must(client.New(r.Local()).Diagnose(t.Context(), check, nil))(t), diagnosis)
	refused(t, errorOf(r.client.Fit(t.Context(), request, nil)), codes.Unauthenticated)
	refused(t, errorOf(r.client.Diagnose(t.Context(), check, nil)), codes.Unauthenticated)
}

func TestABadJobIsRefused(t *testing.T) {
	r := start(t, Config{Limits: Limits{JobRows: 10, FitRuns: 5}})
	try := func(rows int, change func(*appfv1.FitRequest)) error {
		request := fitOf(t, rows)
		change(request)
		return errorOf(r.client.Fit(t.Context(), request, nil))
	}
	refused(t, try(11, func(*appfv1.FitRequest) {}), codes.ResourceExhausted, "--max-job-rows")
	refused(t, try(5, func(f *appfv1.FitRequest) { f.MaxRuns = 6 }), codes.ResourceExhausted, "--max-fit-runs")
	refused(t, try(5, func(f *appfv1.FitRequest) { f.Job = nil }), codes.InvalidArgument, "job.model")
	refused(t, try(5, func(f *appfv1.FitRequest) { f.Job.Observations = nil }), codes.InvalidArgument, "no rows")
	refused(t, try(5, func(f *appfv1.FitRequest) { f.Free[0].Upper = new(0.0) }), codes.InvalidArgument, "lower bound of r")
	refused(t, try(5, func(f *appfv1.FitRequest) { f.Job.Observations.Columns[0].Values[2] = math.Inf(1) }), codes.InvalidArgument, "row 3:", "finite")
	refused(t, try(5, func(f *appfv1.FitRequest) { f.Job.Observations.TimeNanos[3] = 0 }), codes.FailedPrecondition, "row 4:")
	fit := must(r.client.Fit(t.Context(), fitOf(t, 5), nil))(t)
	same(t, []bool{fit.Converged, fit.Runs <= 5}, []bool{false, true})

	small := start(t, Config{Limits: Limits{MemoryBytes: 1 << 20}})
	refused(t, errorOf(client.New(small.Local()).Fit(t.Context(), fitOf(t, 10_000), nil)), codes.ResourceExhausted, "--max-memory")
}

func TestAJobHoldsItsPlaceUntilItIsCancelledOrTheServerDrains(t *testing.T) {
	r := start(t, Config{Limits: Limits{Jobs: 1}})
	local, long := client.New(r.Local()), fitOf(t, 2000)
	long.Job.Options = sampled(200_000)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	for code, stop := range []func(){cancel, r.stop} {
		ended := make(chan error)
		go func() { ended <- errorOf(local.Fit(ctx, long, nil)) }()
		rig.Eventually(t, "the job runs", func() bool { return r.metric(t, "appf_jobs ") == 1 })
		refused(t, errorOf(local.Fit(t.Context(), fitOf(t, 5), nil)), codes.ResourceExhausted, "--max-jobs")
		stop()
		refused(t, <-ended, []codes.Code{codes.Canceled, codes.Unavailable}[code])
		same(t, r.metric(t, "appf_jobs "), 0)
		ctx = t.Context()
	}
}
