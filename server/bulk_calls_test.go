package server

import (
	"bytes"
	"math"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/appf/appf/client"
	appfv1 "github.com/appf/appf/proto/appf/v1"
)

func exported(t testing.TB, session *client.Session) []byte {
	t.Helper()
	var export bytes.Buffer
	ok(t, session.Export(t.Context(), &export))
	return export.Bytes()
}

func TestPagesOfParticlesMakeTheWholeMeasure(t *testing.T) {
	ctx, r := t.Context(), start(t, Config{})
	session := r.create(t, "s", well, nil)
	e := must(session.Update(ctx, row(5), nil))(t)
	all := must(session.Particles(ctx))(t)
	var square float64
	for k, logWeight := range all.LogWeights {
		square += math.Exp(logWeight) * (all.Means[k]*all.Means[k] + all.Covariances[k])
	}
	near(t, "the second moment", square, e.Covariance[0]+e.Mean[0]*e.Mean[0], 1e-12)

	next := &appfv1.ListParticlesRequest{SessionId: "s", PageSize: 1}
	var means []float64
	for range all.Total {
		page := must(r.stub.ListParticles(ctx, next))(t)
		means, next.PageToken = append(means, page.Particles.Means...), page.NextPageToken
	}
	same(t, []any{means, next.PageToken}, []any{all.Means, ""})

	next.PageToken = must(r.stub.ListParticles(ctx, next))(t).NextPageToken
	must(session.Update(ctx, row(6), nil))(t)
	refused(t, errorOf(r.stub.ListParticles(ctx, next)), codes.Aborted, "page_token")
	next.PageToken = "?"
	refused(t, errorOf(r.stub.ListParticles(ctx, next)), codes.InvalidArgument, "page_token")
}

func TestAClientReweightsTheParticlesThatItFetched(t *testing.T) {
	ctx := t.Context()
	session := start(t, Config{}).create(t, "", `{state: [x], prior: {time: 0, particles: [{weight: 1, mean: [0]}, {weight: 1, mean: [4]}]}}`,
		&appfv1.Options{Method: appfv1.Method_METHOD_APPF})
	particles := must(session.Particles(ctx))(t)
	likelihood := &appfv1.ParticleLikelihood{Revision: particles.Revision}
	for _, x := range particles.Means {
		likelihood.LogValues = append(likelihood.LogValues, math.Log(1+x/2))
	}
	observation := &appfv1.Observation{TimeNanos: particles.TimeNanos, Likelihood: likelihood}
	e := must(session.Update(ctx, observation, nil))(t)
	near(t, "mean", e.Mean[0], 3, 1e-12)
	near(t, "log-likelihood", e.LogLikelihood, math.Log(2), 1e-12)
	refused(t, errorOf(session.Update(ctx, observation, nil)), codes.Aborted)
}

func TestASessionLargerThanAMessageMovesBetweenServers(t *testing.T) {
	ctx, from, to := t.Context(), start(t, Config{}), start(t, Config{DataDir: t.TempDir()})
	const count = 70_000
	original := from.create(t, "", `
state: [a, b, c, d, e, f, g, x]
sensors: {gauge: {measures: {z: {value: x, sd: 1}}}}
prior: {mean: {a: 0, b: 0, c: 0, d: 0, e: 0, f: 0, g: 0, x: 0}, sd: {a: 1, b: 1, c: 1, d: 1, e: 1, f: 1, g: 1, x: 1}}`, sampled(count))
	must(original.Update(ctx, row(1), nil))(t)
	export := exported(t, original)
	if len(export) < 4<<20 {
		t.Fatalf("the export has only %d bytes", len(export))
	}
	copied := must(to.client.Import(ctx, "copy", bytes.NewReader(export)))(t)
	same(t, must(copied.Update(ctx, row(1), nil))(t), must(original.Update(ctx, row(1), nil))(t))
	same(t, len(must(client.New(to.stub).Session("copy").Particles(ctx))(t).LogWeights), count)
}

func TestBadImportsAreRefused(t *testing.T) {
	ctx, r := t.Context(), start(t, Config{})
	export := exported(t, r.create(t, "taken", walk, nil))
	refused(t, errorOf(r.client.Import(ctx, "taken", bytes.NewReader(export))), codes.AlreadyExists)
	for _, bad := range [][]byte{nil, export[:len(export)-1], []byte(walk)} {
		refused(t, errorOf(r.client.Import(ctx, "new", bytes.NewReader(bad))), codes.InvalidArgument, "export")
	}
	same(t, listed(t, r.client), []string{"taken"})
}
