package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/appf/appf/engine"
)

// sceneSeries are those of sessions of many targets.
type sceneSeries struct {
	births, deaths                   prometheus.Counter
	targets, hypotheses, association prometheus.Observer
}

func (m *Metrics) newSceneSeries() sceneSeries {
	return sceneSeries{
		births:      m.counters("target_births_total", "Targets that were given an id.").WithLabelValues(),
		deaths:      m.counters("target_deaths_total", "Targets whose id was retired.").WithLabelValues(),
		targets:     m.sizes("targets", "Targets that a session lists after a change.").WithLabelValues(),
		hypotheses:  m.sizes("hypotheses", "Joint hypotheses that a session of many targets keeps after a change.").WithLabelValues(),
		association: m.seconds("association_seconds", "Time that one observation of many targets spent on hypotheses.").WithLabelValues(),
	}
}

func (s *sceneSeries) observe(scene *engine.Scene) {
	add(s.births, len(scene.Born))
	add(s.deaths, len(scene.Died))
	s.targets.Observe(float64(len(scene.Targets)))
	s.hypotheses.Observe(float64(scene.Hypotheses))
	s.association.Observe(scene.AssociationTime.Seconds())
}
