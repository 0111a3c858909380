package engine

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
	"slices"

	"github.com/appf/appf/engine/internal/cycle"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/measure"
	"github.com/appf/appf/engine/model"
)

// A snapshot is the magic, the format's version in one byte, a body, and the CRC-32 (IEEE) of all
// that, little-endian. The body is laid out by (*codec).filter.
const (
	snapshotMagic   = "APPF"
	snapshotVersion = 2
)

// AppendBinary appends a snapshot of the filter's state, late history included. It holds neither
// the model nor the options. The error is always nil.
func (f *Filter) AppendBinary(dst []byte) ([]byte, error) {
	c := codec{data: append(append(dst, snapshotMagic...), snapshotVersion), version: snapshotVersion, setup: f.setup}
	c.filter(f)
	return binary.LittleEndian.AppendUint32(c.data, crc32.ChecksumIEEE(c.data[len(dst):])), nil
}

// Restore returns the filter that a snapshot was taken of. With the same model and options it
// goes on with the same bits. It reads every released format, checks all that it reads, and keeps no
// reference to the snapshot. If the options ask for a check that the snapshot lacks, the check
// starts from the stored posterior.
func Restore(m *model.Model, options Options, snapshot []byte) (*Filter, error) {
	s, err := newSetup(m, options)
	if err != nil {
		return nil, err
	}
	header, end := len(snapshotMagic)+1, len(snapshot)-crc32.Size
	switch {
	case end < header || string(snapshot[:header-1]) != snapshotMagic:
		return nil, fmt.Errorf("%w: it does not start like one", ErrSnapshot)
	case snapshot[header-1] < 1 || snapshot[header-1] > snapshotVersion:
		return nil, fmt.Errorf("%w: its format is version %d, and this build reads versions 1 to %d", ErrSnapshot, snapshot[header-1], snapshotVersion)
	case binary.LittleEndian.Uint32(snapshot[end:]) != crc32.ChecksumIEEE(snapshot[:end]):
		return nil, fmt.Errorf("%w: its checksum is wrong", ErrSnapshot)
	}
	f, c := &Filter{setup: s}, codec{data: snapshot[header:end], reading: true, version: snapshot[header-1], setup: s}
	c.filter(f)
	c.require(len(c.data) == 0, "it goes on past its end")
	if c.fault != "" {
		return nil, fmt.Errorf("%w: %s", ErrSnapshot, c.fault)
	}
	return f, nil
}

func (c *codec) filter(f *Filter) {
	c.dim, c.params = f.setup.model.System().Dim, len(f.setup.model.Parameters())
	dim, params := c.dim, c.params
	integer(c, &dim)
	integer(c, &params)
	c.require(dim == c.dim && params == c.params, "its states or parameters are not the model's")
	integer(c, &f.version)
	c.state(&f.state)
	list(c, (*[]entry)(&f.history), func(e *entry) {
		if c.reading {
			e.Observation = new(Observation)
		}
		c.observation(e.Observation)
		if c.flag(&e.checkpoint); e.checkpoint {
			c.state(&e.before)
		}
	})
	if c.reading && c.fault == "" {
		c.checkHistory(f)
	}
}

func (c *codec) checkHistory(f *Filter) {
	h := f.history
	for i, e := range h {
		switch {
		case i == 0:
			c.require(e.checkpoint && (!e.before.started || e.before.time <= e.Time), "its history has no start")
		case e.checkpoint:
			c.require(e.before.started && e.before.time == h[i-1].Time, "a state in its history has the wrong time")
		}
		c.require(i == 0 || h[i-1].Time <= e.Time, "its history is out of order")
	}
	c.require(len(h) == 0 || f.state.started && h[len(h)-1].Time == f.state.time, "its history does not end at its time")
}

func (c *codec) state(at **state) {
	if c.reading {
		*at = new(state)
	}
	s := *at
	integer(c, &s.time)
	c.flag(&s.started)
	integer(c, &s.anchors)
	integer(c, &s.predictions)
	integer(c, &s.rows)
	integer(c, &s.refusals)
	c.require(s.refusals >= 0, "a counter is out of range")
	if c.version == 1 {
		c.restOfVersionOne(s)
	} else {
		c.rest(s)
	}
	if !c.reading || c.fault != "" {
		return
	}
	if s.anchor != nil {
		c.require(len(s.anchor.legs) <= maxLegs, "it has too many pending predictions")
		c.require(s.started || len(s.anchor.legs) == 0, "it has predictions before its start")
		c.checkLegs(s.anchor.legs, s.time)
	}
	if !c.recalls {
		s.past = nil
	}
	if c.checker == nil {
		s.check = nil
	} else if s.check == nil {
		s.check = &check{Belief: s.belief}
	}
}

func (c *codec) rest(s *state) {
	integer(c, &s.origin)
	c.float(&s.logLikelihood)
	c.floats(&s.params, c.params)
	c.belief(&s.belief)
	optional(c, &s.anchor, func(a *anchor) {
		c.belief(&a.Belief)
		c.legs(&a.legs)
		c.warnings(&a.warnings)
	})
	c.damage(&s.damage)
	optional(c, &s.past, c.past)
	optional(c, &s.check, func(k *check) {
		c.belief(&k.Belief)
		c.damage(&k.damage)
	})
}

// restOfVersionOne only reads.
func (c *codec) restOfVersionOne(s *state) {
	var warnings step.Warnings
	var start anchor
	var separate bool
	c.warnings(&warnings)
	c.float(&s.logLikelihood)
	c.floats(&s.params, c.params)
	c.measure(&s.belief.Law)
	start.Law = s.belief.Law
	if c.flag(&separate); separate {
		c.measure(&start.Law)
	}
	if c.legs(&start.legs); separate || len(start.legs) > 0 {
		s.anchor = &start
	}
	c.require(c.model.System().Regimes == nil, "it has no regimes, and the model has")
	if warnings != 0 && c.fault == "" {
		s.damage = []cycle.Damage{cycle.NewDamage(warnings, start.Law, s.belief.Law)}
	}
}

func (c *codec) warnings(at *step.Warnings) {
	integer(c, at)
	c.require(*at <= step.AllWarnings, "a warning is unknown")
}

func (c *codec) damage(at *[]cycle.Damage) {
	list(c, at, func(d *cycle.Damage) {
		c.warnings(&d.Warnings)
		c.floats(&d.Known, measure.Packed(c.dim, 0))
		c.floats(&d.Unknown, measure.Packed(c.dim, 0))
	})
}

func (c *codec) legs(at *[]leg) {
	list(c, at, func(l *leg) {
		integer(c, &l.start)
		integer(c, &l.end)
		c.floats(&l.params, c.params)
	})
}

func (c *codec) checkLegs(legs []leg, end model.Time) {
	for _, l := range slices.Backward(legs) {
		c.require(l.end == end && l.start < end, "its predictions do not join up")
		end = l.start
	}
}

func (c *codec) past(p *past) {
	// The model's own prior is not written again with every state.
	own := p.origin != c.model.Prior()
	if c.flag(&own); own {
		c.measure(&p.origin)
	} else if c.reading {
		p.origin = c.model.Prior()
	}
	c.float(&p.logLikelihood)
	list(c, &p.rows, func(at **pastRow) {
		if c.reading {
			*at = new(pastRow)
		}
		row := *at
		c.legs(&row.legs)
		integer(c, &row.time)
		c.checkLegs(row.legs, row.time)
		c.floats(&row.params, c.params)
		list(c, &row.reports, c.report)
		list(c, &row.inside, func(inside *[]bool) { list(c, inside, c.flag) })
	})
}

// belief codes the law of each regime that has weight, or else the one law.
func (c *codec) belief(b *cycle.Belief) {
	law := func(b *step.Belief) {
		c.measure(&b.Law)
		list(c, &b.Notes, c.float)
	}
	list(c, &b.Regimes, func(part *cycle.Part) {
		logWeight := []float64{part.LogWeight}
		if c.column(logWeight, true); c.reading {
			part.LogWeight = logWeight[0]
		}
		if !math.IsInf(part.LogWeight, -1) {
			law(&part.Belief)
		}
	})
	if b.Regimes == nil {
		law(&b.Belief)
	}
	if c.reading && c.fault == "" {
		regimes, mass := c.model.System().Regimes, 0.0
		for _, part := range b.Parts(nil) {
			mass += math.Exp(part.LogWeight)
		}
		c.require(regimes == nil && b.Regimes == nil || regimes != nil && len(b.Regimes) == len(regimes.Names), "its regimes are not the model's")
		if c.require(math.Abs(mass-1) < 0.1, "its regimes' probabilities do not sum to one"); c.fault == "" && regimes != nil {
			b.Law = c.cycle.Marginal(b.Regimes)
		}
	}
	list(c, &b.Resets, func(state *int) {
		integer(c, state)
		c.require(slices.Contains(c.model.System().Accumulators, *state), "it resets a state that is no accumulator")
	})
}

func (c *codec) measure(at **measure.Measure) {
	var n int
	var kernels bool
	if !c.reading {
		n, kernels = (*at).Len(), (*at).Root != nil
	}
	c.flag(&kernels)
	columns, build := 1+c.dim, measure.NewPoints
	if kernels {
		columns, build = columns+measure.Packed(c.dim, 0), measure.NewKernels
	}
	if c.count(&n, 8*columns); c.reading {
		*at = build(c.dim, n)
	}
	m := *at
	c.column(m.LogWeight, true)
	for _, group := range [...][][]float64{m.Mean, m.Root} {
		for _, column := range group {
			c.column(column, false)
		}
	}
	if c.reading {
		c.require(hasMassOne(m), "a measure's weights do not sum to one")
	}
}

func (c *codec) observation(o *Observation) {
	integer(c, &o.Time)
	c.values(&o.Parameters)
	list(c, &o.Reports, c.report)
}

func (c *codec) report(r *model.Report) {
	c.text(&r.Sensor)
	c.values(&r.Values)
	list(c, &r.Candidates, c.values)
	c.values(&r.SD)
	list(c, &r.Covariance, func(row *[]float64) { list(c, row, c.float) })
}

func (c *codec) values(values *[]model.Value) {
	list(c, values, func(v *model.Value) {
		c.text(&v.Name)
		c.float(&v.Value)
	})
}
