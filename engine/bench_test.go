package engine_test

import (
	"runtime"
	"testing"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/model"
)

const constantVelocity = `
state: [x, y, vx, vy]
dynamics: {drift: {x: vx, y: vy}, diffusion: [{vx: 1}, {vy: 1}]}
sensors: {gps: {measures: {east: {value: x, sd: 1}, north: {value: y, sd: 1}}}}
prior: {time: 0, mean: {x: 0, y: 0, vx: 0, vy: 0}, sd: {x: 1, y: 1, vx: 1, vy: 1}}
`

func position() engine.Observation {
	return engine.Observation{Time: model.Unit, Reports: []model.Report{{Values: append(named("east", 1), named("north", 2)...)}}}
}

func BenchmarkLinearUpdate(b *testing.B) {
	f, o := newFilter(constantVelocity, engine.Options{}), position()
	b.ReportAllocs()
	for b.Loop() {
		o.Time += model.Unit
		must(f.Update(b.Context(), o, nil))
	}
}

func BenchmarkIdleFilter(b *testing.B) {
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	m, filters := compile(constantVelocity), make([]*engine.Filter, 1000)
	before := heap()
	for b.Loop() {
		for i := range filters {
			filters[i] = must(engine.New(m, engine.Options{}))
			feed(b, filters[i], position())
		}
	}
	b.ReportMetric((heap()-before)/float64(len(filters)), "B/filter")
	b.ReportMetric(float64(filters[0].Size()), "B/Size")
}
