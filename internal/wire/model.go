package wire

import (
	"fmt"

	"github.com/appf/appf/engine/model"
	appfv1 "github.com/appf/appf/proto/appf/v1"
)

var (
	angleUnits = enum[appfv1.AngleUnit, model.Angle]{model.NotAngle, model.Radians, model.Degrees}
	calculi    = enum[appfv1.Calculus, model.Calculus]{model.Ito, model.Ito, model.Stratonovich}
)

// ModelFromProto returns the Spec that a message describes.
func ModelFromProto(m *appfv1.Model) (*model.Spec, error) {
	c := &checker{}
	dynamics := m.GetDynamics()
	spec := &model.Spec{
		State: m.GetState(),
		Angles: listOf(m.GetAngles(), func(name string, unit appfv1.AngleUnit) model.StateAngle {
			return model.StateAngle{Name: name, Unit: angleUnits.checkedValue(c, "angles."+name, unit)}
		}),
		Parameters: valueList(m.GetParameters()),
		Dynamics: model.Dynamics{
			Preset:    presetFromProto(dynamics.GetPreset()),
			Calculus:  calculi.checkedValue(c, "dynamics.calculus", dynamics.GetCalculus()),
			Drift:     termList(dynamics.GetDrift()),
			Diffusion: each(dynamics.GetDiffusion(), func(f *appfv1.NoiseField) []model.Term { return termList(f.GetTerms()) }),
		},
		Sensors:    each(m.GetSensors(), c.sensorFromProto),
		Prior:      c.priorFromProto(m.GetPrior()),
		LateWindow: model.Time(m.GetLateWindowNanos()),
		Lost:       model.Lost{After: int(m.GetLost().GetAfter()), Reset: m.GetLost().GetAutoReset()},
	}
	return spec, c.err
}

// ModelToProto returns the message for a Spec, which must hold no Go functions.
func ModelToProto(spec *model.Spec) (*appfv1.Model, error) {
	c := &checker{}
	m := &appfv1.Model{
		State: spec.State,
		Angles: mapOf(c, "angles", spec.Angles, func(a model.StateAngle) (string, appfv1.AngleUnit) {
			return a.Name, angleUnits.checkedNumber(c, "angles", a.Unit)
		}),
		Parameters: c.valueMap("parameters", spec.Parameters),
		Dynamics: &appfv1.Dynamics{
			Preset:   c.presetToProto("dynamics.preset", spec.Dynamics.Preset),
			Calculus: calculi.checkedNumber(c, "dynamics.calculus", spec.Dynamics.Calculus),
			Drift:    c.termMap("dynamics.drift", spec.Dynamics.Drift),
			Diffusion: each(spec.Dynamics.Diffusion, func(terms []model.Term) *appfv1.NoiseField {
				return &appfv1.NoiseField{Terms: c.termMap("dynamics.diffusion", terms)}
			}),
		},
		Sensors:         each(spec.Sensors, c.sensorToProto),
		Prior:           c.priorToProto(&spec.Prior),
		LateWindowNanos: int64(spec.LateWindow),
	}
	if spec.Lost != (model.Lost{}) {
		m.Lost = &appfv1.LostRule{After: c.count("lost.after", spec.Lost.After), AutoReset: spec.Lost.Reset}
	}
	return m, c.err
}

// PriorFromProto returns the prior that a message describes, and nil for nil.
func PriorFromProto(p *appfv1.Prior) (*model.Prior, error) {
	if p == nil {
		return nil, nil
	}
	c := &checker{}
	prior := c.priorFromProto(p)
	return &prior, c.err
}

func termList(terms map[string]string) []model.Term {
	return listOf(terms, func(name, value string) model.Term { return model.Term{Name: name, Value: value} })
}

func (c *checker) termMap(field string, terms []model.Term) map[string]string {
	return mapOf(c, field, terms, func(t model.Term) (string, string) {
		c.noFunc(field, t.Func)
		return t.Name, t.Value
	})
}

func (c *checker) noFunc(field string, f model.Func) {
	if f != nil {
		c.fail(field, "holds a Go function, which cannot be sent: write an expression")
	}
}

func presetFromProto(p *appfv1.Preset) model.Preset {
	return model.Preset{Name: p.GetName(), With: listOf(p.GetArguments(), func(name, value string) model.Argument {
		return model.Argument{Name: name, Value: value}
	})}
}

func (c *checker) presetToProto(field string, p model.Preset) *appfv1.Preset {
	if p.Name == "" && len(p.With) == 0 {
		return nil
	}
	return &appfv1.Preset{Name: p.Name, Arguments: mapOf(c, field, p.With, func(a model.Argument) (string, string) { return a.Name, a.Value })}
}

func (c *checker) sensorFromProto(s *appfv1.Sensor) model.Sensor {
	field := "sensors." + s.GetName()
	sensor := model.Sensor{
		Name:   s.GetName(),
		Preset: presetFromProto(s.GetPreset()),
		Measures: each(s.GetMeasures(), func(m *appfv1.Measure) model.Measure {
			angle := angleUnits.checkedValue(c, field+".measures."+m.GetName()+".angle", m.GetAngle())
			return model.Measure{Name: m.GetName(), Value: m.GetValue(), SD: m.GetSd(), Dof: m.GetDof(), Angle: angle}
		}),
		Covariance:    c.square(field+".covariance", s.GetCovariance()),
		Correlation:   c.square(field+".correlation", s.GetCorrelation()),
		Gate:          s.GetGate(),
		LogLikelihood: s.GetLogLikelihood(),
		Readings:      s.GetReadings(),
	}
	if clutter := s.GetClutter(); clutter != nil {
		sensor.Clutter = &model.Clutter{DetectionProbability: clutter.GetDetectionProbability(), Density: clutter.GetDensity()}
	}
	return sensor
}

func (c *checker) sensorToProto(s model.Sensor) *appfv1.Sensor {
	field := "sensors." + s.Name
	c.noFunc(field, s.LogLikelihoodFunc)
	sensor := &appfv1.Sensor{
		Name:   s.Name,
		Preset: c.presetToProto(field+".preset", s.Preset),
		Measures: each(s.Measures, func(m model.Measure) *appfv1.Measure {
			c.noFunc(field, m.Func)
			return &appfv1.Measure{Name: m.Name, Value: m.Value, Sd: m.SD, Dof: m.Dof, Angle: angleUnits.checkedNumber(c, field, m.Angle)}
		}),
		Covariance:    c.flat(field+".covariance", s.Covariance),
		Correlation:   c.flat(field+".correlation", s.Correlation),
		Gate:          s.Gate,
		LogLikelihood: s.LogLikelihood,
		Readings:      s.Readings,
	}
	if s.Clutter != nil {
		sensor.Clutter = &appfv1.Clutter{DetectionProbability: s.Clutter.DetectionProbability, Density: s.Clutter.Density}
	}
	return sensor
}

func (c *checker) priorFromProto(p *appfv1.Prior) model.Prior {
	prior := model.Prior{Mean: valueList(p.GetMean()), SD: valueList(p.GetSd()), Covariance: c.square("prior.covariance", p.GetCovariance())}
	if p != nil && p.TimeNanos != nil {
		prior.Time = new(model.Time(p.GetTimeNanos()))
	}
	for i, particle := range p.GetParticles() {
		converted := model.Particle{Weight: particle.GetWeight(), Mean: particle.GetMean()}
		if covariance := particle.GetCovariance(); len(covariance) > 0 {
			converted.Covariance = c.square(fmt.Sprintf("prior.particles[%d].covariance", i), covariance)
		}
		prior.Particles = append(prior.Particles, converted)
	}
	return prior
}

func (c *checker) priorToProto(p *model.Prior) *appfv1.Prior {
	return &appfv1.Prior{
		TimeNanos:  (*int64)(p.Time),
		Mean:       c.valueMap("prior.mean", p.Mean),
		Sd:         c.valueMap("prior.sd", p.SD),
		Covariance: c.flat("prior.covariance", p.Covariance),
		Particles: each(p.Particles, func(particle model.Particle) *appfv1.Particle {
			return &appfv1.Particle{Weight: particle.Weight, Mean: particle.Mean, Covariance: c.flat("prior.particles", particle.Covariance)}
		}),
	}
}
