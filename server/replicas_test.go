//go:build integration && unix

package server

import (
	"context"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/appf/appf/client"
	"github.com/appf/appf/server/internal/rig"
)

// startReplicas runs two replicas behind HAProxy, with the configuration that ships.
func startReplicas(t *testing.T, environment ...string) (proxy *rig.Server, replicas [2]replica) {
	binary, address := buildBinary(t), rig.FreeAddress(t)
	for i := range replicas {
		replicas[i] = startReplica(t, []string{binary}, environment...)
	}
	return rig.StartServer(t, address, func() *exec.Cmd {
		c := exec.Command(rig.SystemProgram("haproxy"), "-db", "-f", "../deploy/haproxy/haproxy.cfg")
		c.Env = append(os.Environ(), "APPF_PROXY="+address, "APPF_REPLICA_1="+replicas[0].Address, "APPF_REPLICA_2="+replicas[1].Address)
		return c
	}), replicas
}

func TestReplicasAndTheirDatabaseAreKilledWhileSessionsStream(t *testing.T) {
	const sessions, blows, rowsPerBlow = 125, 24, 8 // Four sessions in five stream.
	database := rig.StartPostgres(t)
	proxy, replicas := startReplicas(t, "APPF_POSTGRES_URL="+database.URL, "APPF_LOG_LEVEL=debug")
	c := dial(t, proxy.Address, client.Options{Patience: time.Minute})
	f := startFleet(t, c, sessions, (blows+1)*rowsPerBlow)
	python := startPythonFleet(t, proxy.Address, f)
	random := rand.New(rand.NewPCG(1, 2))
	// work lets out rows over a random time.
	work := func() {
		for range rowsPerBlow / 2 {
			f.allowed.Add(1)
			time.Sleep(time.Duration(random.Float64() * float64(200*time.Millisecond)))
		}
	}
	for blow := range blows {
		work()
		victim := replicas[random.IntN(2)]
		switch blow % 6 {
		case 2:
			database.Crash()
			work()
			database.Start()
			continue
		case 1, 5:
			ok(t, victim.Signal(syscall.SIGTERM))
		default:
			_ = victim.Signal(syscall.SIGKILL)
		}
		work()
		victim.Restart()
	}
	f.check(t, c)
	python.check(t, c)
	same(t, len(listed(t, c)), sessions+pythonSessions)
	for _, r := range replicas {
		if log := r.Log(); !strings.Contains(log, "rpc=Update") || !strings.Contains(log, "the store failed") {
			t.Errorf("the replica at %s got no work, or never missed the database", r.Address)
		}
	}
}

// HAProxy resets a stream that the server has ended while the client is still sending.
func TestReplicasRefusalsArriveWholeThroughTheProxy(t *testing.T) {
	proxy, _ := startReplicas(t, "APPF_POSTGRES_URL="+rig.StartPostgres(t).URL)
	c := dial(t, proxy.Address, client.Options{})
	for good := range 30 {
		stream := must(must(c.Create(t.Context(), request("", walk, nil)))(t).Stream(t.Context()))(t)
		for i := range client.Window {
			if i == good {
				ok(t, stream.Send(at(row(i+1).GetTimeNanos(), math.Inf(1)), nil))
			} else if stream.Send(row(i+1), nil) != nil {
				break
			}
		}
		for range good {
			must(stream.Recv())(t)
		}
		refused(t, errorOf(stream.Recv()), codes.InvalidArgument, "z")
	}
	if output, err := python(t, "refusals", proxy.Address).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

func TestReplicasTakeOverTheStreamsOfOneThatFreezes(t *testing.T) {
	proxy, replicas := startReplicas(t, "APPF_POSTGRES_URL="+rig.StartPostgres(t).URL)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	c := dial(t, proxy.Address, client.Options{})
	var streams []*client.Stream
	for busy := false; !busy; {
		stream := must(must(c.Create(ctx, request("", walk, nil)))(t).Stream(ctx))(t)
		ok(t, stream.Send(row(1), nil))
		must(stream.Recv())(t)
		_, page := replicas[0].get(t, "/metrics")
		streams, busy = append(streams, stream), strings.Contains(page, "appf_streams 3")
	}
	defer replicas[0].Pause()()
	defer time.AfterFunc(10*time.Second, cancel).Stop()
	for _, stream := range streams {
		ok(t, stream.Send(row(2), nil))
	}
	for _, stream := range streams {
		same(t, must(stream.Recv())(t).Revision, 2)
	}
}
