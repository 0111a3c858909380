package server

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/appf/appf/client"
	appfv1 "github.com/appf/appf/proto/appf/v1"
	"github.com/appf/appf/server/internal/rig"
	"github.com/appf/appf/server/internal/store"
)

// tampered is a store that others may share, and whose writes can be made to go wrong.
type tampered struct {
	store.Store
	// around, if set, is given the real write to make or not.
	around atomic.Pointer[func(put func() error) error]
}

func newTampered(t *testing.T) *tampered {
	bolt := must(store.OpenBolt(t.TempDir(), 0, slog.Default()))(t)
	t.Cleanup(func() { bolt.Close() })
	return &tampered{Store: bolt}
}

func (s *tampered) Put(ctx context.Context, key store.Key, old int64, record store.Record) error {
	put := func() error { return s.Store.Put(ctx, key, old, record) }
	if around := s.around.Swap(nil); around != nil {
		return (*around)(put)
	}
	return put()
}

func (s *tampered) nextWrite(around func(put func() error) error) { s.around.Store(&around) }
func (*tampered) Shared() bool                                    { return true }
func (*tampered) Close() error                                    { return nil }

func startOn(t *testing.T, opened store.Store, config Config) *running {
	config.Metrics = true
	s := &Server{config: config.withDefaults()}
	s.start(opened)
	return serve(t, s, "127.0.0.1:0")
}

func TestEveryMethodKeepsItsBitsWhenEvictedAfterEachCall(t *testing.T) {
	r := start(t, Config{DataDir: t.TempDir(), IdleTimeout: time.Nanosecond})
	for method := range int32(len(appfv1.Method_name)) {
		create := request("", well, &appfv1.Options{Method: appfv1.Method(method), Tolerance: 0.1})
		session := must(r.client.Create(t.Context(), create))(t)
		for i, want := range uninterrupted(t, create, 3) {
			rig.Eventually(t, "the session is evicted", func() bool { return r.service.table.Census(0).Resident == 0 })
			same(t, must(session.Update(t.Context(), row(i+1), nil))(t), want)
		}
	}
	same(t, r.metric(t, `appf_session_events_total{event="loaded"}`), float64(3*len(appfv1.Method_name)))
}

func TestADamagedRecordFailsOnlyItsSession(t *testing.T) {
	ctx, shared := t.Context(), newTampered(t)
	r := startOn(t, shared, Config{})
	hurt, sound := r.create(t, "hurt", walk, nil), r.create(t, "sound", walk, nil)
	key := store.Key{ID: "hurt"}
	record := must(shared.Get(ctx, key))(t)
	record.State[len(record.State)/2] ^= 1
	ok(t, shared.Put(ctx, key, record.Version, store.Record{Version: 1, State: record.State}))

	refused(t, errorOf(hurt.Update(ctx, row(1), nil)), codes.DataLoss, `"hurt"`, "checksum")
	must(sound.Update(ctx, row(1), nil))(t)
	page := must(r.stub.ListSessions(ctx, &appfv1.ListSessionsRequest{}))(t)
	same(t, []bool{page.Sessions[0].Damaged, page.Sessions[1].Damaged}, []bool{true, false})
	ok(t, hurt.Delete(ctx))
	same(t, listed(t, r.client), []string{"sound"})
}

func TestADamagedPageFailsOnlyTheSessionsOnIt(t *testing.T) {
	config := Config{DataDir: t.TempDir()}
	r := start(t, config)
	page := os.Getpagesize()
	for i := range 12 {
		must(r.create(t, fmt.Sprintf("track-%02d", i), walk, sampled(uint32(page/40))).Update(t.Context(), row(1), nil))(t)
	}
	r.stop()
	path := filepath.Join(config.DataDir, "sessions.db")
	data := must(os.ReadFile(path))(t)
	for p := range slices.Chunk(data, page) {
		if bytes.Contains(p, []byte("track-00")) && bytes.Contains(p, []byte("APPFS")) {
			clear(p)
		}
	}
	ok(t, os.WriteFile(path, data, 0o600))
	r = start(t, config)
	refused(t, errorOf(r.client.Session("track-00").Update(t.Context(), row(2), nil)), codes.DataLoss, "damaged")
	same(t, must(r.client.Session("track-11").Update(t.Context(), row(2), nil))(t).Revision, 2)
}

func TestAFailedWriteLeavesTheSessionAsItWas(t *testing.T) {
	ctx, shared, log := t.Context(), newTampered(t), &logBuffer{}
	r := startOn(t, shared, Config{Log: slog.New(slog.NewJSONHandler(log, nil))})
	session := r.create(t, "s", walk, nil)
	before := exported(t, session)
	for code, around := range map[codes.Code]func(func() error) error{
		codes.ResourceExhausted: func(func() error) error { return store.ErrFull },
		codes.Unavailable:       func(func() error) error { return errors.New("secret-host is\ndown") },
		codes.Internal:          func(func() error) error { panic("secret-bug") },
	} {
		shared.nextWrite(around)
		err := errorOf(client.New(r.stub).Session("s").Update(ctx, row(1), nil))
		refused(t, err, code)
		same(t, strings.Contains(err.Error(), "secret"), false)
		same(t, bytes.Equal(exported(t, session), before), true)
	}
	same(t, must(session.Update(ctx, row(1), nil))(t).Revision, 1)
	same(t, []float64{r.metric(t, "appf_panics_total"), r.metric(t, "appf_observations_total")}, []float64{1, 1})
	for line := range strings.Lines(log.String()) {
		same(t, json.Valid([]byte(line)), true)
	}
	same(t, []int{strings.Count(log.String(), "secret"), strings.Count(log.String(), `"session":"s"`)}, []int{2, 3})
}

func TestAWriteWhoseAnswerIsLostCountsOnce(t *testing.T) {
	ctx, shared := t.Context(), newTampered(t)
	r := startOn(t, shared, Config{})
	loseAnswer := func() {
		shared.nextWrite(func(put func() error) error { return errors.Join(put(), errors.New("the connection broke")) })
	}
	loseAnswer()
	session := r.create(t, "s", walk, nil)
	loseAnswer()
	same(t, must(session.Update(ctx, row(1), nil))(t).Revision, 1)
	loseAnswer()
	same(t, must(must(r.client.Import(ctx, "", bytes.NewReader(exported(t, session))))(t).Get(ctx))(t).Revision, 1)
}

func TestReplicasNeverServeAStaleSession(t *testing.T) {
	ctx, shared := t.Context(), newTampered(t)
	create := request("s", well, sampled(50))
	one, other := startOn(t, shared, Config{}), startOn(t, shared, Config{})
	handles := [2]*client.Session{must(one.client.Create(ctx, create))(t), other.client.Session("s")}
	for i, want := range uninterrupted(t, create, 8) {
		same(t, must(handles[i%2].Update(ctx, row(i+1), nil))(t), want)
		if i%3 == 0 {
			same(t, must(handles[(i+1)%2].Estimate(ctx, nil))(t).Mean, want.Mean)
		}
	}
	// The stale copy would refuse this time, and the newer session of the same id accepts it.
	ok(t, handles[0].Delete(ctx))
	one.create(t, "s", walk, nil)
	same(t, must(handles[1].Update(ctx, row(1), nil))(t).Revision, 1)

	var writers sync.WaitGroup
	for i := range 40 {
		writers.Go(func() {
			if _, err := handles[i%2].Update(ctx, row(1), nil); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	near(t, "the precision after 41 readings", 1/must(handles[0].Estimate(ctx, nil))(t).Covariance[0], 41+1/1.1, 1e-9)
}

func TestAServerWithNoStoreSaysSo(t *testing.T) {
	for dir, warns := range map[string]bool{"": true, t.TempDir(): false} {
		log := &logBuffer{}
		ok(t, must(New(Config{DataDir: dir, Log: slog.New(slog.NewTextHandler(log, nil))}))(t).Close())
		same(t, strings.Contains(log.String(), "keeps nothing"), warns)
	}
}

func TestALargeTableIsStoredOnce(t *testing.T) {
	const side = 2000
	values := make([]float64, side*side)
	for i := range values {
		values[i] = float64(i / side) // height(x, y) is x.
	}
	axis := &appfv1.TableAxis{Step: 1, Count: side}
	terrain := &appfv1.Model{
		State: []string{"x"}, Prior: &appfv1.Prior{Mean: map[string]float64{"x": 1000}, Sd: map[string]float64{"x": 1}},
		Tables:  []*appfv1.Table{{Name: "height", Axes: []*appfv1.TableAxis{axis, axis}, Values: values}},
		Sensors: []*appfv1.Sensor{{Name: "radar", Measures: []*appfv1.Measure{{Name: "z", Value: "height(x, 7)", Sd: "1"}}}},
	}
	ctx, r := t.Context(), start(t, Config{DataDir: t.TempDir()})
	session := client.New(r.stub).Session("terrain")
	// The stub sends no request id, whose hash is slow under the race detector.
	must(r.stub.CreateSession(ctx, &appfv1.CreateSessionRequest{SessionId: session.ID(), Source: &appfv1.CreateSessionRequest_Model{Model: terrain}},
		grpc.MaxCallRecvMsgSize(64<<20)))(t)
	created := r.metric(t, "appf_store_written_bytes_total")
	near(t, "the mean", must(session.Update(ctx, at(0, 1002), nil))(t).Mean[0], 1001, 0.02)
	if updated := r.metric(t, "appf_store_written_bytes_total") - created; created < 8*side*side || updated > 200_000 {
		t.Fatalf("the creation wrote %.0f bytes, and an update %.0f", created, updated)
	}
}

func TestAModelsFilesComeWithItsRequest(t *testing.T) {
	r := start(t, Config{})
	create := request("", strings.Replace(walk, "value: x", "value: f(x)", 1)+"tables: {f: {axes: [[-50, 50]], file: f.csv}}", nil)
	refused(t, errorOf(r.client.Create(t.Context(), create)), codes.InvalidArgument, "f.csv", "model_files")
	create.ModelFiles = map[string][]byte{"f.csv": []byte("-50\n50\n")}
	near(t, "the mean", must(must(r.client.Create(t.Context(), create))(t).Update(t.Context(), at(0, 2), nil))(t).Mean[0], 1, 0.02)
}
