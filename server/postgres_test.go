//go:build integration && unix

package server

import (
	"context"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/appf/appf/client"
	appfv1 "github.com/appf/appf/proto/appf/v1"
	"github.com/appf/appf/server/internal/rig"
)

// pair is a primary with a synchronous standby. Servers reach the primary through one relay, and
// the standby through another.
type pair struct {
	t                *testing.T
	primary, standby *rig.Postgres
	front, link      *rig.Relay
}

func startPair(t *testing.T) *pair {
	p := &pair{t: t, primary: rig.StartPostgres(t)}
	p.front, p.link = rig.StartRelay(t, p.primary.Address), rig.StartRelay(t, p.primary.Address)
	p.primary.Set("synchronous_standby_names", "standby")
	p.standby = rig.StartStandby(t, p.link.Address)
	return p
}

// failOver loses the primary and what it has not yet sent, promotes the standby, and gives that a standby of its own.
func (p *pair) failOver() {
	p.primary.Destroy()
	p.link.Redirect("")
	p.standby.Promote()
	p.primary = p.standby
	p.front.Redirect(p.primary.Address)
	p.link.Redirect(p.primary.Address)
	p.standby = rig.StartStandby(p.t, p.link.Address)
}

// get returns the status and the text of one of the replica's pages.
func (r replica) get(t *testing.T, path string) (int, string) {
	request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+r.metrics+path, nil))(t)
	request.Close = true
	response := must(http.DefaultClient.Do(request))(t)
	defer response.Body.Close()
	return response.StatusCode, string(must(io.ReadAll(response.Body))(t))
}

func (r replica) ready(t *testing.T) bool {
	code, _ := r.get(t, "/readyz")
	return code == http.StatusOK
}

func TestPostgres(t *testing.T) {
	binary := buildBinary(t)
	// serve returns a server of the database at a URL, with a client that retries and a stub that does not.
	serve := func(t *testing.T, url string, timeout time.Duration) (replica, *client.Client, appfv1.FilterServiceClient) {
		r := startReplica(t, []string{binary}, "APPF_POSTGRES_URL="+url, "APPF_STORE_TIMEOUT="+timeout.String())
		return r, dial(t, r.Address, client.Options{}), stubOf(t, r.Address)
	}
	update := func(id string) *appfv1.UpdateRequest {
		return &appfv1.UpdateRequest{SessionId: id, Observation: row(1), RequestId: "once"}
	}

	t.Run("a reply waits for the standby, replayed or not", func(t *testing.T) {
		ctx, p := t.Context(), startPair(t)
		_, c, stub := serve(t, rig.DatabaseURL(p.front.Address)+"&pool_max_conns=10", time.Second)
		for _, id := range []string{"updated", "deleted"} {
			must(c.Create(ctx, request(id, walk, nil)))(t)
		}
		create := request("created", walk, nil)
		create.RequestId = "once"
		changes := map[string]func() error{
			"update": func() error { return errorOf(stub.Update(ctx, update("updated"))) },
			"create": func() error { return errorOf(stub.CreateSession(ctx, create)) },
			"delete": func() error {
				return errorOf(stub.DeleteSession(ctx, &appfv1.DeleteSessionRequest{SessionId: "deleted", AllowMissing: true}))
			},
		}
		p.link.Silence(true)
		for _, try := range []string{"first", "second"} {
			var calls errgroup.Group
			for name, change := range changes {
				calls.Go(func() error {
					if err := change(); status.Code(err) != codes.Unavailable {
						t.Errorf("with no standby, the %s %s got %v", try, name, err)
					}
					return nil
				})
			}
			ok(t, calls.Wait())
			rig.Eventually(t, "the primary shows the changes", func() bool {
				return p.primary.Query(`SELECT string_agg(id, ' ' ORDER BY id) FROM appf_sessions`) == "created updated"
			})
		}
		refused(t, errorOf(stub.GetEstimate(ctx, &appfv1.GetEstimateRequest{SessionId: "updated"})), codes.Unavailable)
		p.link.Silence(false)
		for name, change := range changes {
			rig.Eventually(t, "the "+name+" succeeds", func() bool { return change() == nil })
		}
		p.link.Silence(true)
		p.failOver()
		same(t, listed(t, c), []string{"created", "updated"})
		same(t, must(c.Session("updated").Get(ctx))(t).Revision, 1)
	})

	t.Run("a cancelled wait for the standby is no success", func(t *testing.T) {
		p := startPair(t)
		p.primary.Set("client_min_messages", "error")
		_, c, stub := serve(t, p.primary.URL, time.Minute)
		must(c.Create(t.Context(), request("s", walk, nil)))(t)
		p.link.Silence(true)
		ended := make(chan error, 1)
		go func() { ended <- errorOf(stub.Update(t.Context(), update("s"))) }()
		rig.Eventually(t, "the wait is cancelled", func() bool {
			return p.primary.Query(`SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'`) == "t"
		})
		refused(t, <-ended, codes.Unavailable)
	})

	t.Run("each commit is synchronous, or stricter", func(t *testing.T) {
		database := rig.StartPostgres(t)
		_, c, _ := serve(t, database.URL, time.Minute)
		database.Query(`CREATE TABLE seen (number serial, setting text);
			CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
				$$BEGIN INSERT INTO seen (setting) VALUES (current_setting('synchronous_commit')); RETURN NULL; END$$;
			CREATE CONSTRAINT TRIGGER note AFTER INSERT OR UPDATE OR DELETE ON appf_sessions
				INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION note()`)
		for _, setting := range []string{"off", "local", "remote_write", "remote_apply"} {
			database.Set("synchronous_commit", setting)
			session := must(c.Create(t.Context(), request("", walk, nil)))(t)
			must(session.Update(t.Context(), row(1), nil))(t)
			ok(t, session.Delete(t.Context()))
		}
		same(t, database.Query(`SELECT string_agg(setting || ' ', '' ORDER BY number) FROM seen`), strings.Repeat("on ", 9)+strings.Repeat("remote_apply ", 3))
	})

	t.Run("busy is ready, and read-only is not", func(t *testing.T) {
		ctx, database := t.Context(), rig.StartPostgres(t)
		r, c, stub := serve(t, database.URL+"&pool_max_conns=1", time.Minute)
		must(c.Create(ctx, request("s", walk, nil)))(t)
		holder := must(pgx.Connect(ctx, database.URL))(t)
		must(holder.Exec(ctx, `BEGIN; LOCK TABLE appf_sessions`))(t)
		ended := make(chan error, 1)
		go func() { ended <- errorOf(stub.Update(ctx, update("s"))) }()
		rig.Eventually(t, "the only connection waits", func() bool { return database.Query(`SELECT count(*) FROM pg_locks WHERE NOT granted`) == "1" })
		if !r.ready(t) {
			t.Error("a busy database made the server unready")
		}

		hurried, cancel := context.WithTimeout(ctx, 200*time.Millisecond)
		defer cancel()
		refused(t, errorOf(stub.ListSessions(hurried, &appfv1.ListSessionsRequest{})), codes.DeadlineExceeded)
		ok(t, holder.Close(ctx))
		ok(t, <-ended)
		if _, page := r.get(t, "/metrics"); !strings.Contains(page, `appf_store_errors_total{operation="list"} 0`) {
			t.Error("a client's deadline counted as the store's error")
		}

		database.Set("default_transaction_read_only", "on")
		same(t, r.ready(t), false)
		same(t, must(c.Session("s").Get(ctx))(t).Revision, 1)
		database.Set("default_transaction_read_only", "off")
		same(t, r.ready(t), true)
	})

	t.Run("a silent database fails calls within the timeout", func(t *testing.T) {
		front := rig.StartRelay(t, rig.StartPostgres(t).Address)
		r, c, stub := serve(t, rig.DatabaseURL(front.Address), time.Second)
		session := must(c.Create(t.Context(), request("s", walk, nil)))(t)
		front.Silence(true)
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
		defer cancel()
		refused(t, errorOf(stub.Update(ctx, update("s"))), codes.Unavailable)
		refused(t, errorOf(stub.GetSession(ctx, &appfv1.GetSessionRequest{SessionId: "s"})), codes.Unavailable)
		_, page := r.get(t, "/metrics")
		same(t, []bool{r.ready(t), strings.Contains(page, `appf_store_errors_total{operation="put"} 1`)}, []bool{false, true})
		front.Silence(false)
		must(session.Update(t.Context(), row(2), nil))(t)
	})

	t.Run("updates through PgBouncer do not bloat the table", func(t *testing.T) {
		const sessions, updates, most = 2, 60, 70e6 // They write 190 MB.
		database := rig.StartPostgres(t)
		database.Set("autovacuum", "off")
		_, c, stub := serve(t, rig.DatabaseURL(rig.StartPgBouncer(t, database.Address).Address), time.Minute)
		var feeds errgroup.Group
		for range sessions {
			id := must(c.Create(t.Context(), request("", walk, sampled(100_000))))(t).ID()
			feeds.Go(func() (err error) {
				for i := 0; i < updates && err == nil; i++ {
					_, err = stub.Update(t.Context(), &appfv1.UpdateRequest{SessionId: id, Observation: row(i + 1)})
				}
				return err
			})
		}
		ok(t, feeds.Wait())
		size := must(strconv.ParseFloat(database.Query(`SELECT pg_total_relation_size('appf_sessions')`), 64))(t)
		if t.Logf("the table has %.0f MB", size/1e6); size > most {
			t.Fail()
		}
	})
}
