package engine_test

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"slices"
	"testing"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/model"
)

const late = walk + gatedGauge + "late_window: 5"

// busySnapshot has kernels, points, pending predictions and a history.
func busySnapshot(t testing.TB) []byte {
	f := newFilter(late, engine.Options{Method: engine.MethodSIS, Particles: 4})
	noisy := seen(2, 1)
	noisy.Reports[0].Covariance = [][]float64{{2}}
	feed(t, f, seen(1, 1), noisy, setting(engine.Observation{Time: at(3)}, "push", 1), seen(4, 99))
	return snapshot(f)
}

func TestDamageIsDetected(t *testing.T) {
	m, good := compile(late), busySnapshot(t)
	for i := range good {
		flipped := slices.Clone(good)
		flipped[i] ^= 1 << (i % 8)
		for _, bad := range [][]byte{flipped, good[:i], sealed(good[:min(i, len(good)-5)])} {
			if _, err := engine.Restore(m, engine.Options{}, bad); !errors.Is(err, engine.ErrSnapshot) {
				t.Fatalf("damage at byte %d gave %v", i, err)
			}
		}
	}
	if _, err := engine.Restore(compile(thruster), engine.Options{}, good); !errors.Is(err, engine.ErrSnapshot) {
		t.Errorf("another model gave %v", err)
	}
}

// The fixture is a Kalman filter on the model late, after z = 1 at time 1 and z = 3 at time 3.
func TestVersionOneStillOpens(t *testing.T) {
	f := must(engine.Restore(compile(late), engine.Options{}, must(os.ReadFile("testdata/snapshot-v1.bin"))))
	sameMoments(t, feed(t, f, seen(2, 2)), []float64{17.0 / 7}, [][]float64{{13.0 / 21}}, 1e-9)
}

// The fixture is the same filter with a check and a lag.
func TestVersionTwoStillOpens(t *testing.T) {
	options := engine.Options{Tolerance: 0.2, Check: true, Lag: at(2.5)}
	f := must(engine.Restore(compile(late), options, must(os.ReadFile("testdata/snapshot-v2.bin"))))
	e := feed(t, f, seen(2, 2))
	sameMoments(t, e, []float64{17.0 / 7}, [][]float64{{13.0 / 21}}, 1e-9)
	if !(*e.Error > 0 && *e.Error < 0.6) {
		t.Errorf("the check's error is %v", *e.Error)
	}
}

// The fixture has regimes, a pending prediction and a warning, after z = 2.5 at time 0.5.
func TestVersionTwoWithRegimesStillOpens(t *testing.T) {
	options := engine.Options{Method: engine.MethodSIS, Particles: 200, Budget: 100}
	e := must(must(engine.Restore(compile(switchingMap), options, must(os.ReadFile("testdata/snapshot-v2-regimes.bin")))).Estimate(t.Context(), nil))
	want := feed(t, newFilter(switchingMap, engine.Options{}), seen(0.5, 2.5), engine.Observation{Time: at(1)})
	sameMoments(t, e, want.Mean, want.Covariance, 0.3)
	near(t, "the probability of calm", e.Regimes[0].Value, want.Regimes[0].Value, 0.1)
	equal(t, "the first warning", e.Warnings[0], engine.WarningBudget)
}

func sealed(body []byte) []byte {
	return binary.LittleEndian.AppendUint32(slices.Clone(body), crc32.ChecksumIEEE(body))
}

// FuzzRestore gives the decoder bodies with a correct checksum. What it accepts must work.
func FuzzRestore(f *testing.F) {
	for _, seed := range [][]byte{busySnapshot(f), must(os.ReadFile("testdata/snapshot-v1.bin"))} {
		f.Add(seed[:len(seed)-crc32.Size])
	}
	m, options := compile(late), engine.Options{Limits: engine.Limits{Steps: 1000}}
	query := &engine.Query{Modes: true, Quantiles: []float64{0.5}, Regions: []engine.Region{{{"x", 0, 1}}}}
	f.Fuzz(func(t *testing.T, body []byte) {
		filter, err := engine.Restore(m, options, sealed(body))
		if err != nil {
			return
		}
		now, _ := filter.Time()
		for _, shift := range []model.Time{0, -at(2.5), at(1)} {
			o := seen(0, 1)
			o.Time = now + shift
			_, _ = filter.Update(t.Context(), o, query)
			if _, err := engine.Restore(m, options, snapshot(filter)); err != nil {
				t.Fatalf("the filter cannot read its own snapshot: %v", err)
			}
		}
	})
}
