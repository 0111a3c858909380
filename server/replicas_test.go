//go:build integration && unix

package server

import (
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/appf/appf/client"
	"github.com/appf/appf/server/internal/rig"
)

// startProxy runs HAProxy with the configuration that ships.
func startProxy(t *testing.T, replicas [2]replica) (address string) {
	address = rig.FreeAddress(t)
	binary, err := exec.LookPath("haproxy")
	if err != nil {
		binary = "/usr/sbin/haproxy"
	}
	rig.NewProcess(t, func() *exec.Cmd {
		c := exec.Command(binary, "-db", "-f", "../deploy/haproxy/haproxy.cfg")
		c.Env = append(os.Environ(), "APPF_PROXY="+address, "APPF_REPLICA_1="+replicas[0].address, "APPF_REPLICA_2="+replicas[1].address)
		return c
	}).Start(address)
	return address
}

func TestReplicasAndTheirDatabaseAreKilledWhileSessionsStream(t *testing.T) {
	const sessions, blows, rowsPerBlow = 125, 24, 8 // Four sessions in five stream.
	binary, database := buildBinary(t), rig.StartPostgres(t)
	var replicas [2]replica
	for i := range replicas {
		replicas[i] = startReplica(t, []string{binary}, "APPF_POSTGRES_URL="+database.URL, "APPF_LOG_LEVEL=debug")
	}
	c := dial(t, startProxy(t, replicas), client.Options{Patience: time.Minute})
	f := startFleet(t, c, sessions, (blows+1)*rowsPerBlow)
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
		case 5:
			ok(t, victim.Signal(syscall.SIGTERM))
		default:
			_ = victim.Signal(syscall.SIGKILL)
		}
		work()
		victim.Start(victim.address)
	}
	f.check(t, c)
	same(t, len(listed(t, c)), sessions)
	for _, r := range replicas {
		if log := r.Log(); !strings.Contains(log, "rpc=Update") || !strings.Contains(log, "the store failed") {
			t.Errorf("the replica at %s got no work, or never missed the database", r.address)
		}
	}
}
