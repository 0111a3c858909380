// Package chart draws filtering runs: estimates with bands, tracks with ellipses, and
// posterior densities.
package chart

import (
	"bytes"
	"fmt"
	"image/color"
	"math"
	"path/filepath"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"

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
	Posterior *measure.Measure // after the last point; Density needs it of the first run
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

// A Figure is a column of panels.
type Figure struct {
	panels        []*plot.Plot
	width, height vg.Length
	equalUnits    bool // a unit is as long on both axes of the one panel
}

// Format returns "svg" or "png" from a file's name.
func Format(path string) (string, error) {
	format := strings.ToLower(strings.TrimPrefix(filepath.Ext(path), "."))
	if format != "svg" && format != "png" {
		return "", fmt.Errorf("%q must end in .svg or .png", path)
	}
	return format, nil
}

// Encode returns the figure in a format that Format returned.
func (f *Figure) Encode(format string) ([]byte, error) {
	var canvas vg.CanvasWriterTo = vgsvg.New(f.width, f.height)
	if format == "png" {
		canvas = vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(f.width, f.height), vgimg.UseDPI(160))}
	}
	page := draw.New(canvas)
	page.SetColor(color.White)
	page.Fill(page.Rectangle.Path())
	grid := make([][]*plot.Plot, len(f.panels))
	for i, panel := range f.panels {
		grid[i] = []*plot.Plot{panel}
	}
	const margin = 12
	tiles := draw.Tiles{Rows: len(grid), Cols: 1, PadY: margin, PadTop: margin, PadBottom: margin, PadLeft: margin, PadRight: 1.5 * margin}
	for i, row := range plot.Align(grid, tiles, page) {
		if f.equalUnits {
			equalizeUnits(f.panels[i], row[0])
		}
		f.panels[i].Draw(row[0])
	}
	var encoded bytes.Buffer
	_, err := canvas.WriteTo(&encoded)
	return encoded.Bytes(), err
}

// equalizeUnits widens one axis so that circles are round, unless the ranges differ so much
// that the axes are unlikely to share a unit.
func equalizeUnits(p *plot.Plot, canvas draw.Canvas) {
	size := p.DataCanvas(canvas).Size()
	ratio := (p.X.Max - p.X.Min) / (p.Y.Max - p.Y.Min) * float64(size.Y/size.X)
	switch {
	case ratio > 4 || ratio < 0.25:
	case ratio > 1:
		widen(&p.Y, ratio)
	default:
		widen(&p.X, 1/ratio)
	}
}

func widen(axis *plot.Axis, factor float64) {
	extra := (axis.Max - axis.Min) * (factor - 1) / 2
	axis.Min, axis.Max = axis.Min-extra, axis.Max+extra
}

func newPanel(title, x, y string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, x, y
	p.Title.Padding = 8
	p.Title.TextStyle.Font, p.Title.TextStyle.Color = sans(13), ink()
	p.Legend.TextStyle.Font, p.Legend.TextStyle.Color = sans(10), ink()
	p.Legend.Top, p.Legend.Left, p.Legend.XOffs, p.Legend.YOffs, p.Legend.Padding = true, true, 8, -4, 3
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Label.TextStyle.Color, axis.Label.Padding = sans(11), ink(), 4
		axis.Tick.Label.Font, axis.Tick.Label.Color = sans(9), color.Gray{0x60}
		axis.Color, axis.Tick.Color, axis.Tick.Length, axis.Padding = color.Gray{0xa0}, color.Gray{0xa0}, 3, 0
		axis.Tick.Marker = plot.TickerFunc(roundTicks)
	}
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = color.Gray{0xea}, color.Gray{0xea}
	p.Add(grid)
	return p
}

// roundTicks puts four to nine ticks at multiples of 1, 2 or 5 times a power of ten.
func roundTicks(low, high float64) (ticks []plot.Tick) {
	exponent := math.Floor(math.Log10((high - low) / 4))
	step := math.Pow(10, exponent)
	for _, factor := range []float64{2, 2.5, 2} {
		if (high-low)/step > 9 {
			step *= factor
		}
	}
	for k := range 10 {
		value := (math.Ceil(low/step)+float64(k))*step + 0 // adding zero drops the sign of −0
		if value > high || math.IsNaN(value) {
			break
		}
		label := fmt.Sprintf("%.*f", int(max(0, -exponent)), value)
		if math.Abs(exponent) > 6 {
			label = fmt.Sprintf("%.12g", value)
		}
		ticks = append(ticks, plot.Tick{Value: value, Label: label})
	}
	return ticks
}

func sans(size font.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func ink() color.Color { return color.Gray{0x20} }

// hue returns the i-th of Okabe and Ito's colours, which colour-blind readers can tell apart.
func hue(i int, opacity uint8) color.NRGBA {
	hues := [...]uint32{0x0072b2, 0xd55e00, 0x009e73, 0xcc79a7, 0xe69f00, 0x56b4e9}
	rgb := hues[i%len(hues)]
	return color.NRGBA{uint8(rgb >> 16), uint8(rgb >> 8), uint8(rgb), opacity}
}

func line(points plotter.XYs, shade color.Color, width vg.Length) *plotter.Line {
	return &plotter.Line{XYs: points, LineStyle: draw.LineStyle{Color: shade, Width: width}}
}

func truthLine(points plotter.XYs) *plotter.Line {
	l := line(points, ink(), 0.9)
	l.Dashes = []vg.Length{3, 2}
	return l
}

func area(outline plotter.XYs, shade color.Color) *plotter.Polygon {
	return &plotter.Polygon{XYs: []plotter.XYs{outline}, Color: shade}
}

func marks(points plotter.XYs, shade color.Color, shape draw.GlyphDrawer) *plotter.Scatter {
	return &plotter.Scatter{XYs: points, GlyphStyle: draw.GlyphStyle{Color: shade, Radius: 3.5, Shape: shape}}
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

// addPaths draws each run's line with its gated rows, then the truth. It fills the legend
// if shades, one for each run, are given.
func (s *Scene) addPaths(p *plot.Plot, position func(Point) plotter.XY, shades []plot.Thumbnailer) {
	label := func(name string, thumbnails ...plot.Thumbnailer) {
		if shades != nil {
			p.Legend.Add(name, thumbnails...)
		}
	}
	var gated plotter.XYs
	for i, run := range s.Runs {
		path := line(trace(run.Points, position), hue(i, 0xff), 1.3)
		p.Add(path)
		if len(run.Points) == 1 {
			p.Add(marks(path.XYs, path.Color, draw.CircleGlyph{}))
		}
		if shades != nil && len(s.Runs) <= maxLegendRuns {
			label(run.Name+", with 95% region", shades[i], path)
		}
		for k, point := range run.Points {
			if point.Gated {
				gated = append(gated, path.XYs[k])
			}
		}
	}
	for i, truth := range s.Truth {
		path := truthLine(trace(truth.Points, position))
		if p.Add(path); i == 0 {
			label("truth", path)
		}
	}
	if len(gated) > 0 {
		crosses := marks(gated, color.NRGBA{0xc0, 0x10, 0x30, 0xff}, draw.CrossGlyph{})
		p.Add(crosses)
		label("gated", crosses)
	}
}
