package server

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/testing/protocmp"

	appfv1 "github.com/appf/appf/proto/appf/v1"
)

var newFixture = flag.String("new-fixture", "", "write the fixture of a new stored format to this `directory`; old ones never change")

// A fixture has a session of each of these methods, named after it, in a store and as an export.
// Beside each is the reply to its last call, a prediction, which came after two streamed rows.
var fixtureMethods = []appfv1.Method{appfv1.Method_METHOD_APPF_KERNEL, appfv1.Method_METHOD_APPF, appfv1.Method_METHOD_SIR}

func lastCall(id string) *appfv1.PredictRequest {
	return &appfv1.PredictRequest{SessionId: id, TimeNanos: row(3).TimeNanos, RequestId: "last"}
}

func TestEveryStoredFormatStillOpens(t *testing.T) {
	if *newFixture != "" {
		writeFixture(t, *newFixture)
	}
	for _, fixture := range must(filepath.Glob("testdata/version-*"))(t) {
		dir := t.TempDir()
		ok(t, os.CopyFS(dir, os.DirFS(fixture)))
		stored, imported := start(t, Config{DataDir: dir}), start(t, Config{})
		for _, method := range fixtureMethods {
			id, want := method.String(), &appfv1.Estimate{}
			ok(t, protojson.Unmarshal(must(os.ReadFile(filepath.Join(dir, id+".json")))(t), want))
			must(imported.client.Import(t.Context(), id, bytes.NewReader(must(os.ReadFile(filepath.Join(dir, id+".appf")))(t))))(t)
			checkOpensWhole(t, stored, id, want)
			checkOpensWhole(t, imported, id, want)
		}
	}
}

// checkOpensWhole compares only what was stored. What the methods compute next is free to change.
func checkOpensWhole(t *testing.T, r *running, id string, want *appfv1.Estimate) {
	ctx, session := t.Context(), r.client.Session(id)
	same(t, must(r.stub.Predict(ctx, lastCall(id)))(t), &appfv1.PredictResponse{Estimate: want, Replayed: true})
	got := must(session.Estimate(ctx, nil))(t)
	ignored := protocmp.IgnoreFields(want, "status", "diagnostics", "warnings")
	if diff := cmp.Diff(want, got, protocmp.Transform(), ignored, cmpopts.EquateApprox(1e-10, 0)); diff != "" {
		t.Fatalf("%s:\n%s", id, diff)
	}
	options := must(session.Get(ctx))(t).Options
	same(t, []any{options.Method.String(), options.Tolerance, got.Diagnostics.Particles}, []any{id, 0.2, want.Diagnostics.Particles})

	stream := must(r.stub.Observe(ctx))(t)
	ok(t, stream.Send(&appfv1.ObserveRequest{SessionId: id, StreamId: "feed", Sequence: 2, Observation: row(2)}))
	same(t, must(stream.Recv())(t).Replayed, true)
	ok(t, stream.Send(&appfv1.ObserveRequest{Sequence: 3, Observation: row(1)}))
	late := must(stream.Recv())(t).Estimate
	same(t, []any{late.Status, late.Late, late.Revision}, []any{appfv1.Status_STATUS_ACCEPTED, true, uint64(4)})
}

func writeFixture(t *testing.T, dir string) {
	ok(t, os.Mkdir(dir, 0o755))
	ctx, r := t.Context(), start(t, Config{DataDir: dir})
	defer r.stop()
	for _, method := range fixtureMethods {
		id := method.String()
		tests := []string{"x^2", "x" + strings.Repeat(" ", 16_000)} // The second puts the definition into pieces.
		session := r.create(t, id, well, &appfv1.Options{Method: method, Tolerance: 0.2, Budget: 100, Tests: tests})
		stream := must(r.stub.Observe(ctx))(t)
		for i := range 2 {
			ok(t, stream.Send(&appfv1.ObserveRequest{SessionId: id, StreamId: "feed", Sequence: uint64(i + 1), Observation: row(i + 1)}))
			must(stream.Recv())(t)
		}
		last := must(r.stub.Predict(ctx, lastCall(id)))(t).Estimate
		ok(t, os.WriteFile(filepath.Join(dir, id+".json"), []byte(protojson.Format(last)), 0o644))
		ok(t, os.WriteFile(filepath.Join(dir, id+".appf"), exported(t, session), 0o644))
	}
}
