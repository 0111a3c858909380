package smooth

import (
	"math"
	"testing"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/model"
)

// BenchmarkTrack filters and smooths the same 200 rows, so that the costs can be compared.
func BenchmarkTrack(b *testing.B) {
	const moving = "state: [x, v]\nprior: {time: 0, mean: {x: 0, v: 0}, sd: {x: 1, v: 1}}\n"
	readings := make([]float64, 200)
	for i := range readings {
		readings[i] = 1 + 0.6*math.Sin(0.7*float64(i))
	}
	observations := series(readings...)
	for _, c := range []struct{ name, text string }{
		{"linear", moving + gauge + "dynamics: {drift: {x: v}, diffusion: [{v: 0.5}]}"},
		{"pendulum", moving + gauge + "dynamics: {drift: {x: v, v: -sin(x)}, diffusion: [{v: 0.5}]}"},
		{"double-well", standard + squared + "dynamics: {drift: {x: x - x^3}, diffusion: [{x: 0.6}]}"},
		{"regimes", chains["regimes"].text},
	} {
		m := compile(c.text)
		b.Run(c.name+"/filter", func(b *testing.B) {
			for b.Loop() {
				filter := must(engine.New(m, engine.Options{}))
				for _, o := range observations {
					must(filter.Update(b.Context(), o, nil))
				}
			}
		})
		for i, lag := range []model.Time{0, 5 * model.Unit} {
			b.Run(c.name+[]string{"/smooth", "/lag-5"}[i], func(b *testing.B) {
				for b.Loop() {
					must(Track(b.Context(), m, observations, Options{Filter: engine.Options{Lag: lag}}))
				}
			})
		}
	}
}
