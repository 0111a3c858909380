package chart

import (
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg/draw"
)

// maxEllipses is about how many ellipses a track carries before they hide it.
const maxEllipses = 30

// Track draws the second shown state against the first, with ellipses that would hold 95%
// of a Gaussian posterior.
func Track(s *Scene) *Figure {
	x, y := s.Shown[0], s.Shown[1]
	p := newPanel("", s.States[x], s.States[y])
	figure := &Figure{title: s.Title, panels: []*plot.Plot{p}, columns: 1, width: 640, height: 540, equalUnits: true}
	for i, run := range s.Runs {
		stride := 1 + len(run.Points)/maxEllipses
		for k := len(run.Points) - 1; k >= 0; k -= stride {
			shade := area(ellipse(run.Points[k], x, y), hue(i, 0x18))
			shade.LineStyle = draw.LineStyle{Color: hue(i, 0x70), Width: 0.5}
			p.Add(shade)
		}
	}
	figure.addPaths(p, s, onPlane(x, y))
	widen(&p.X, 1.08)
	widen(&p.Y, 1.08)
	return figure
}

func onPlane(x, y int) func(Point) plotter.XY {
	return func(p Point) plotter.XY { return plotter.XY{X: p.Mean[x], Y: p.Mean[y]} }
}

// ellipse returns a closed outline at planeRadius deviations. The covariance may be singular.
func ellipse(p Point, x, y int) plotter.XYs {
	sdX, shear := math.Sqrt(max(0, p.Covariance[x][x])), 0.0
	if sdX > 0 {
		shear = p.Covariance[x][y] / sdX
	}
	rest := math.Sqrt(max(0, p.Covariance[y][y]-shear*shear))
	outline := make(plotter.XYs, 97)
	for k := range outline {
		sin, cos := math.Sincos(2 * math.Pi * float64(k) / float64(len(outline)-1))
		outline[k] = plotter.XY{X: p.Mean[x] + planeRadius*sdX*cos, Y: p.Mean[y] + planeRadius*(shear*cos+rest*sin)}
	}
	return outline
}
