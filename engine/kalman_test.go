package engine_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/model"
)

const thruster = `
state: [x, v]
parameters: {thrust: 0}
dynamics: {drift: {x: v, v: thrust}, diffusion: [{x: 0.5}, {v: 1}]}
sensors:
  pair:
    measures: {z: {value: x, sd: 1}, w: {value: x + v, sd: 2}}
    correlation: [[1, 0.3], [0.3, 1]]
prior: {time: 0, mean: {x: 1, v: -1}, sd: {x: 1, v: 0.7}}
`

// kalman is the textbook filter for thruster.
type kalman struct {
	mean, covariance    mat.Dense
	time, logLikelihood float64
}

func matrix(rows int, entries ...float64) *mat.Dense {
	return mat.NewDense(rows, len(entries)/rows, entries)
}

func (k *kalman) predict(to, thrust float64) {
	h := to - k.time
	transition := matrix(2, 1, h, 0, 1)
	k.time = to
	k.mean.Mul(transition, &k.mean)
	k.mean.Add(&k.mean, matrix(2, thrust*h*h/2, thrust*h))
	k.covariance.Product(transition, mat.DenseCopyOf(&k.covariance), transition.T())
	k.covariance.Add(&k.covariance, matrix(2, h*h*h/3+h/4, h*h/2, h*h/2, h))
}

// update returns the normalised innovation squared.
func (k *kalman) update(y, sensor, noise *mat.Dense) float64 {
	var residual, s, inverse, gain, change, loss, square mat.Dense
	residual.Mul(sensor, &k.mean)
	residual.Sub(y, &residual)
	s.Product(sensor, &k.covariance, sensor.T())
	s.Add(&s, noise)
	if err := inverse.Inverse(&s); err != nil {
		panic(err)
	}
	gain.Product(&k.covariance, sensor.T(), &inverse)
	change.Mul(&gain, &residual)
	loss.Product(&gain, sensor, &k.covariance)
	square.Product(residual.T(), &inverse, &residual)
	k.mean.Add(&k.mean, &change)
	k.covariance.Sub(&k.covariance, &loss)
	s.Scale(2*math.Pi, &s)
	k.logLikelihood -= (square.At(0, 0) + math.Log(mat.Det(&s))) / 2
	return square.At(0, 0)
}

func TestEveryMethodMatchesTheKalmanFilter(t *testing.T) {
	both := func(z, w float64) []model.Value { return append(named("z", z), named("w", w)...) }
	full := matrix(2, 1, 0, 1, 1)
	rows := []struct {
		time, thrust     float64
		report           model.Report
		y, sensor, noise *mat.Dense
	}{
		{0.5, 1, model.Report{Values: both(1, -1)}, matrix(2, 1, -1), full, matrix(2, 1, 0.6, 0.6, 4)},
		{1, -2, model.Report{}, nil, nil, nil},
		{1.5, -2, model.Report{Values: named("pair.w", 1)}, matrix(1, 1), matrix(1, 1, 1), matrix(1, 4)},
		{1.5, 0, model.Report{Values: named("z", 0), SD: named("z", 1.5)}, matrix(1, 0), matrix(1, 1, 0), matrix(1, 2.25)},
		{2, 0, model.Report{Values: both(-1, 0), Covariance: [][]float64{{2, -1}, {-1, 3}}}, matrix(2, -1, 0), full, matrix(2, 2, -1, -1, 3)},
	}
	eachMethod(t, 10_000, func(t *testing.T, options engine.Options) {
		f, tolerance, thrust := newFilter(thruster, options), accuracy(options), 0.0
		twin := kalman{mean: *matrix(2, 1, -1), covariance: *matrix(2, 1, 0, 0, 0.49)}
		for _, row := range rows {
			got := feed(t, f, engine.Observation{Time: at(row.time), Reports: []model.Report{row.report}, Parameters: named("thrust", row.thrust)})
			twin.predict(row.time, thrust)
			if thrust = row.thrust; row.y != nil {
				square := twin.update(row.y, row.sensor, row.noise)
				near(t, "normalised innovation", got.Innovations[0].NormalisedSquare, square, 2*tolerance*(1+square))
			}
			sameMoments(t, got, twin.mean.RawMatrix().Data, [][]float64{twin.covariance.RawRowView(0), twin.covariance.RawRowView(1)}, tolerance)
			near(t, "log-likelihood", got.LogLikelihood, twin.logLikelihood, 2*tolerance)
			equal(t, "warnings", got.Warnings, nil)
		}
	})
}

func sameMoments(t *testing.T, got *engine.Estimate, mean []float64, covariance [][]float64, tolerance float64) {
	t.Helper()
	for i, row := range covariance {
		near(t, "mean at "+got.Time.String(), got.Mean[i], mean[i], tolerance*math.Sqrt(row[i]))
		for j, want := range row {
			near(t, "covariance at "+got.Time.String(), got.Covariance[i][j], want, 2*tolerance*math.Sqrt(row[i]*covariance[j][j]))
		}
	}
}

func TestEdgeCases(t *testing.T) {
	folders := must(filepath.Glob("../testdata/cases/edge/*"))
	if len(folders) == 0 {
		t.Fatal("no cases")
	}
	for _, folder := range folders {
		t.Run(filepath.Base(folder), func(t *testing.T) {
			read := func(name string) []byte { return must(os.ReadFile(filepath.Join(folder, name))) }
			f, tolerance := newFilter(string(read("model.yaml")), engine.Options{}), 3*engine.DefaultTolerance
			if bytes.Contains(read("case.json"), []byte(`"linear"`)) {
				tolerance = 1e-6
			}
			rows := must(csv.NewReader(bytes.NewReader(read("observations.csv"))).ReadAll())
			references := json.NewDecoder(bytes.NewReader(read("reference.jsonl")))
			for _, row := range rows[1:] {
				want := struct {
					Mean          []float64
					Covariance    [][]float64
					LogLikelihood float64 `json:"log_likelihood"`
					Status        engine.Status
				}{Status: engine.StatusAccepted}
				if err := references.Decode(&want); err != nil {
					t.Fatal(err)
				}
				got := feed(t, f, observationOf(f, rows[0], row))
				equal(t, "status", got.Status, want.Status)
				sameMoments(t, got, want.Mean, want.Covariance, tolerance)
				near(t, "log-likelihood", got.LogLikelihood, want.LogLikelihood, 3*tolerance)
			}
		})
	}
}

// observationOf reads a row whose first column is the time.
func observationOf(f *engine.Filter, header, row []string) engine.Observation {
	o := engine.Observation{Time: must(model.ParseTime(row[0])), Reports: make([]model.Report, 1)}
	for i := 1; i < len(row); i++ {
		if row[i] == "" {
			continue
		}
		list := &o.Reports[0].Values
		if slices.ContainsFunc(f.Parameters(), func(p model.Value) bool { return p.Name == header[i] }) {
			list = &o.Parameters
		}
		*list = append(*list, named(header[i], must(strconv.ParseFloat(row[i], 64)))...)
	}
	return o
}
