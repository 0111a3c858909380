// Package chart draws filtering runs: estimates with bands, tracks with ellipses, and
// posterior densities.
package chart

import (
	"image/color"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg/draw"

	"github.com/appf/appf/engine/measure"
)

// A Point is a state at a time, with its covariance if it is an estimate.
type Point struct {
	Time       float64
	Mean       []float64
	Covariance [][]float64
	Gated      bool
}

// A Run is one track under one method.
type Run struct {
	Name      string
	Points    []Point          // at least one
	Posterior *measure.Measure // after the last point; only Density needs it
}

// Tracks sorts points into runs.
type Tracks struct {
	Runs  []Run // in the order of their first points
	index map[string]int
}

// Add appends a point to the run of that name.
func (t *Tracks) Add(name string, point Point) {
	if t.index == nil {
		t.index = map[string]int{}
	}
	if _, known := t.index[name]; !known {
		t.index[name], t.Runs = len(t.Runs), append(t.Runs, Run{Name: name})
	}
	run := &t.Runs[t.index[name]]
	run.Points = append(run.Points, point)
}

// A Scene is what a figure shows.
type Scene struct {
	Title  string
	States []string // names, in the order of every mean
	Shown  []int    // indices into States
	Runs   []Run    // at least one
	Truth  []Run
	Dates  bool // times are seconds since 1970
}

// trace returns one position for each point.
func trace(points []Point, position func(Point) plotter.XY) plotter.XYs {
	positions := make(plotter.XYs, len(points))
	for i, point := range points {
		positions[i] = position(point)
	}
	return positions
}

// maxLegendRuns is the most runs that a legend names: as many as there are hues.
const maxLegendRuns = 6

// addPaths draws each run's line with its gated rows, and then the truth.
func (f *Figure) addPaths(p *plot.Plot, s *Scene, position func(Point) plotter.XY) {
	var gated plotter.XYs
	for i, run := range s.Runs {
		path := line(trace(run.Points, position), hue(i, 0xff), 1.3)
		p.Add(path)
		if len(run.Points) == 1 {
			p.Add(marks(path.XYs, path.Color, draw.CircleGlyph{}))
		}
		if len(s.Runs) <= maxLegendRuns {
			f.label(run.Name+", with its 95% region", area(nil, hue(i, 0x38)), path)
		}
		for k, point := range run.Points {
			if point.Gated {
				gated = append(gated, path.XYs[k])
			}
		}
	}
	for _, truth := range s.Truth {
		path := truthLine(trace(truth.Points, position))
		p.Add(path)
		f.label("truth", path)
	}
	if len(gated) > 0 {
		crosses := marks(gated, color.NRGBA{0xc0, 0x10, 0x30, 0xff}, draw.CrossGlyph{})
		p.Add(crosses)
		f.label("gated", crosses)
	}
}
