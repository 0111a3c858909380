package engine

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/appf/appf/engine/measure"
	"github.com/appf/appf/engine/model"
)

// A snapshot is the magic, the format's version in one byte, a body, and the CRC-32 (IEEE) of all
// that, little-endian. The body is laid out by (*codec).filter.
const (
	snapshotMagic   = "APPF"
	snapshotVersion = 1
)

// AppendBinary appends a snapshot of the filter's state, late history included. It holds neither
// the model nor the options. The error is always nil.
func (f *Filter) AppendBinary(dst []byte) ([]byte, error) {
	c := codec{data: append(append(dst, snapshotMagic...), snapshotVersion)}
	c.filter(f)
	return binary.LittleEndian.AppendUint32(c.data, crc32.ChecksumIEEE(c.data[len(dst):])), nil
}

// Restore returns the filter that a snapshot was taken of. With the same model and options it
// goes on with the same bits. It checks all that it reads, and keeps no reference to the snapshot.
func Restore(m *model.Model, options Options, snapshot []byte) (*Filter, error) {
	s, err := newSetup(m, options)
	if err != nil {
		return nil, err
	}
	header, end := len(snapshotMagic)+1, len(snapshot)-crc32.Size
	switch {
	case end < header || string(snapshot[:header-1]) != snapshotMagic:
		return nil, fmt.Errorf("%w: it does not start like one", ErrSnapshot)
	case snapshot[header-1] != snapshotVersion:
		return nil, fmt.Errorf("%w: its format is version %d, and this build reads version %d", ErrSnapshot, snapshot[header-1], snapshotVersion)
	case binary.LittleEndian.Uint32(snapshot[end:]) != crc32.ChecksumIEEE(snapshot[:end]):
		return nil, fmt.Errorf("%w: its checksum is wrong", ErrSnapshot)
	}
	f, c := &Filter{setup: s}, codec{data: snapshot[header:end], reading: true}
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
	integer(c, &s.flags)
	c.require(s.refusals >= 0 && s.flags <= allFlags, "a counter is out of range")
	c.float(&s.logLikelihood)
	c.floats(&s.params, c.params)
	c.measure(&s.law)
	separate := s.anchor != s.law
	if c.flag(&separate); separate {
		c.measure(&s.anchor)
	} else if c.reading {
		s.anchor = s.law
	}
	list(c, &s.legs, func(l *leg) {
		integer(c, &l.start)
		integer(c, &l.end)
		c.floats(&l.params, c.params)
	})
	end := s.time
	for i := len(s.legs) - 1; i >= 0; i-- {
		c.require(s.started && s.legs[i].end == end && s.legs[i].start < end, "its pending predictions do not join up")
		end = s.legs[i].start
	}
	c.require(len(s.legs) <= maxLegs, "it has too many pending predictions")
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
	list(c, &o.Reports, func(r *model.Report) {
		c.text(&r.Sensor)
		c.values(&r.Values)
		list(c, &r.Candidates, c.values)
		c.values(&r.SD)
		list(c, &r.Covariance, func(row *[]float64) { list(c, row, c.float) })
	})
}

func (c *codec) values(values *[]model.Value) {
	list(c, values, func(v *model.Value) {
		c.text(&v.Name)
		c.float(&v.Value)
	})
}
