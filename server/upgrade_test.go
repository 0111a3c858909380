//go:build unix

package server

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	appfv1 "github.com/appf/appf/proto/appf/v1"
)

var releasedBinary = flag.String("released", "", "write testdata/upgrade* with this `binary` of the first release")

// upgradeCalls sends requests with every kind of field, and returns the changes' replies. The first
// release answered them into testdata/upgrade. One session there is large enough to go into pieces.
func upgradeCalls(t *testing.T, stub appfv1.FilterServiceClient) (replies []*appfv1.Estimate, replayed int) {
	ctx, plane := t.Context(), &appfv1.Model{}
	ok(t, protojson.Unmarshal([]byte(`{
		"state": ["x", "y"], "parameters": {"q": 1, "b": 0, "a": -2}, "angles": {"y": "ANGLE_UNIT_DEGREES"},
		"dynamics": {"drift": {"y": "b", "x": "a"}, "diffusion": [{"terms": {"x": "q", "y": "1"}}]},
		"sensors": [{"name": "gps", "measures": [{"name": "east", "value": "x", "sd": "1"}, {"name": "north", "value": "y", "sd": "1"}]}],
		"prior": {"timeNanos": "-5", "mean": {"y": 0, "x": 1}, "covariance": [1, 0, 0, 1]}}`), plane))
	large := request("large", walk, sampled(1500))
	large.RequestId = "create large"
	for _, create := range []*appfv1.CreateSessionRequest{large, {
		SessionId: "plane", RequestId: "create plane", Source: &appfv1.CreateSessionRequest_Model{Model: plane}, AllowExisting: true,
		Options: &appfv1.Options{Tolerance: 0.1, Tests: []string{"x^2", "x*y"}}, Ttl: durationpb.New(200 * 365 * 24 * time.Hour),
	}} {
		same(t, must(stub.CreateSession(ctx, create))(t).Existed, false)
		again := proto.CloneOf(create)
		again.RequestId, again.AllowExisting = "another", true
		same(t, must(stub.CreateSession(ctx, again))(t).Existed, true)
	}
	query := &appfv1.Query{Quantiles: []float64{0.9, 0.1}}
	note := func(reply interface {
		GetEstimate() *appfv1.Estimate
		GetReplayed() bool
	}) {
		if replies = append(replies, reply.GetEstimate()); reply.GetReplayed() {
			replayed++
		}
	}
	note(must(stub.Update(ctx, &appfv1.UpdateRequest{SessionId: "large", RequestId: "1", Observation: row(1)}))(t))
	note(must(stub.Update(ctx, &appfv1.UpdateRequest{SessionId: "plane", RequestId: "1", Query: query, Observation: &appfv1.Observation{
		TimeNanos: new(int64(0)), Values: map[string]float64{"north": 0, "east": 2}, Sd: map[string]float64{"east": 3}, Parameters: map[string]float64{"q": 2, "a": 0},
		Reports: []*appfv1.Report{{Sensor: "gps", Values: map[string]float64{"east": 1}, Covariance: &appfv1.NoiseCovariance{Measures: []string{"east"}, Matrix: []float64{4}}}},
	}}))(t))
	note(must(stub.Predict(ctx, &appfv1.PredictRequest{SessionId: "plane", RequestId: "2", TimeNanos: new(second), Query: &appfv1.Query{}}))(t))
	note(must(stub.Reset(ctx, &appfv1.ResetRequest{SessionId: "plane", RequestId: "3", Prior: plane.Prior, Query: query}))(t))

	upload := must(stub.ImportSession(ctx))(t)
	export := must(os.ReadFile("testdata/version-1/METHOD_SIR.appf"))(t)
	ok(t, upload.Send(&appfv1.ImportSessionRequest{SessionId: "imported", RequestId: "import", Chunk: export}))
	must(upload.CloseAndRecv())(t)
	return replies, replayed
}

func TestARequestRetriedAcrossAnUpgradeIsAppliedOnce(t *testing.T) {
	const fixture = "testdata/upgrade"
	if *releasedBinary != "" {
		old := startReplica(t, []string{*releasedBinary}, "APPF_DATA_DIR="+fixture)
		replies, _ := upgradeCalls(t, stubOf(t, old.Address))
		var lines [][]byte
		for _, reply := range replies {
			lines = append(lines, must(protojson.Marshal(reply))(t))
		}
		ok(t, os.WriteFile(filepath.Join(fixture, "replies.jsonl"), bytes.Join(lines, []byte("\n")), 0o644))
		ok(t, old.Signal(syscall.SIGTERM))
	}
	var want []*appfv1.Estimate
	for line := range bytes.Lines(must(os.ReadFile(filepath.Join(fixture, "replies.jsonl")))(t)) {
		want = append(want, &appfv1.Estimate{})
		ok(t, protojson.Unmarshal(line, want[len(want)-1]))
	}
	dir := t.TempDir()
	ok(t, os.CopyFS(dir, os.DirFS(fixture)))
	for range 2 { // The first start changes the layout.
		same(t, must(DataDir(dir).Check(t.Context()))(t), StoreReport{Sessions: 3})
		r := start(t, Config{DataDir: dir})
		replies, replayed := upgradeCalls(t, r.stub)
		same(t, replies, want)
		same(t, replayed, len(want))
		refused(t, errorOf(r.stub.Update(t.Context(), &appfv1.UpdateRequest{SessionId: "large", RequestId: "1", Observation: row(2)})), codes.InvalidArgument, "request_id")
		r.stop()
	}
}

// The first release stored the numbers of a prior without their formulas.
func TestASessionWhosePriorUsesParametersIsContinuedAfterAnUpgrade(t *testing.T) {
	const fixture = "testdata/upgrade-prior"
	const text = `
state: [x]
parameters: {start: 2, spread: 3}
sensors: {gauge: {measures: {z: {value: x, sd: 1}}}}
prior: {time: 0, mean: {x: start}, sd: {x: spread/2}}`
	ctx, create := t.Context(), request("level", text, nil)
	create.AllowExisting = true
	if *releasedBinary != "" {
		old := startReplica(t, []string{*releasedBinary}, "APPF_DATA_DIR="+fixture)
		must(stubOf(t, old.Address).CreateSession(ctx, create))(t)
		ok(t, old.Signal(syscall.SIGTERM))
	}
	dir := t.TempDir()
	ok(t, os.CopyFS(dir, os.DirFS(fixture)))
	r := start(t, Config{DataDir: dir})
	stored := must(r.stub.CreateSession(ctx, create))(t)
	fresh := must(r.stub.CreateSession(ctx, request("fresh", text, nil)))(t)
	same(t, stored.Existed, true)
	same(t, []int{len(stored.Session.Model.Prior.Formulas), len(fresh.Session.Model.Prior.Formulas)}, []int{0, 2})

	other := request("level", strings.Replace(text, "spread/2", "spread/3", 1), nil)
	other.AllowExisting = true
	refused(t, errorOf(r.stub.CreateSession(ctx, other)), codes.AlreadyExists, "another model")
}
