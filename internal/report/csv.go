package report

import (
	"bytes"
	"encoding/csv"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/appf/appf/internal/observations"
	appfv1 "github.com/appf/appf/proto/appf/v1"
)

type csvFormat struct {
	layout  Layout
	columns []csvColumn
	text    bytes.Buffer
	writer  *csv.Writer
	cells   []string
}

type csvColumn struct {
	name string
	cell func(observations.Row, *appfv1.Estimate) string
}

func (f *csvFormat) take() []byte {
	f.writer.Flush()
	return f.text.Next(f.text.Len())
}

func (f *csvFormat) add(row observations.Row, e *appfv1.Estimate) {
	if f.writer == nil {
		f.writer = csv.NewWriter(&f.text)
		f.chooseColumns(row.Track != "")
		f.write(func(c csvColumn) string { return c.name })
	}
	f.write(func(c csvColumn) string { return c.cell(row, e) })
}

func (f *csvFormat) write(cell func(csvColumn) string) {
	f.cells = f.cells[:0]
	for _, c := range f.columns {
		f.cells = append(f.cells, cell(c))
	}
	_ = f.writer.Write(f.cells) // a bytes.Buffer does not fail
}

func (f *csvFormat) chooseColumns(tracked bool) {
	f.columns = []csvColumn{{"time", func(row observations.Row, e *appfv1.Estimate) string { return Time(e.TimeNanos, row.Dated) }}}
	if tracked {
		f.columns = append(f.columns, csvColumn{"track", func(row observations.Row, _ *appfv1.Estimate) string { return Inert(row.Track) }})
	}
	f.addText("status", func(e *appfv1.Estimate) string { return Word(e.Status) })
	for _, figure := range slices.Concat(f.layout.posterior(), f.layout.summaries(), f.layout.diagnostics()) {
		f.addText(figure.name, func(e *appfv1.Estimate) string { return Number(figure.value(e)) })
	}
	for _, sensor := range f.layout.Sensors {
		f.addInnovation(sensor.Name, "normalised_square", func(i *appfv1.Innovation) string { return Number(i.NormalisedSquare) })
		if sensor.Clutter != nil {
			f.addInnovation(sensor.Name, "associations", func(i *appfv1.Innovation) string { return List(i.Associations) })
		}
	}
	if f.layout.Modes {
		f.addText("modes", func(e *appfv1.Estimate) string {
			var text jsonText
			text.modes(e.Modes)
			return string(text)
		})
	}
	f.addText("late", func(e *appfv1.Estimate) string { return strconv.FormatBool(e.Late) })
	f.addText("warnings", func(e *appfv1.Estimate) string { return strings.Join(alerts(e), " ") })
}

func (f *csvFormat) addText(name string, cell func(*appfv1.Estimate) string) {
	f.columns = append(f.columns, csvColumn{name, func(_ observations.Row, e *appfv1.Estimate) string { return cell(e) }})
}

func (f *csvFormat) addInnovation(sensor, name string, cell func(*appfv1.Innovation) string) {
	f.addText(Inert(sensor+"."+name), func(e *appfv1.Estimate) string {
		for _, innovation := range e.Innovations {
			if innovation.Sensor == sensor && len(innovation.Measures) > 0 {
				return cell(innovation)
			}
		}
		return ""
	})
}

// posterior returns the means, the deviations, the covariances of distinct states, the
// log-likelihood and the particle count.
func (l Layout) posterior() []figure {
	var means, deviations, covariances []figure
	for i, state := range l.States {
		means = append(means, figure{state, func(e *appfv1.Estimate) float64 { return e.Mean[i] }})
		deviations = append(deviations, figure{state + ".sd", func(e *appfv1.Estimate) float64 { return deviation(e, i) }})
		for j, other := range l.States[:i] {
			covariances = append(covariances, figure{other + "." + state + ".covariance", func(e *appfv1.Estimate) float64 {
				return e.Covariance[i*len(e.Mean)+j]
			}})
		}
	}
	return slices.Concat(means, deviations, covariances, []figure{
		{"log_likelihood", func(e *appfv1.Estimate) float64 { return e.LogLikelihood }},
		{"particles", func(e *appfv1.Estimate) float64 { return float64(e.Diagnostics.GetParticles()) }},
	})
}

func deviation(e *appfv1.Estimate, state int) float64 {
	return math.Sqrt(max(0, e.Covariance[state*len(e.Mean)+state]))
}

// Inert puts an apostrophe before text that a spreadsheet would run as a formula.
func Inert(text string) string {
	if _, err := strconv.ParseFloat(text, 64); err != nil && strings.IndexAny(text, "=+-@＝＋－＠\t\r") == 0 {
		return "'" + text
	}
	return text
}

// Number returns the shortest text that reads back as value.
func Number(value float64) string { return string(appendNumber(make([]byte, 0, 32), value)) }

// List spells numbers as a cell of an observation file does.
func List(values []float64) string {
	return "[" + join(values, Number) + "]"
}

func join(values []float64, spell func(float64) string) string {
	words := make([]string, len(values))
	for i, value := range values {
		words[i] = spell(value)
	}
	return strings.Join(words, " ")
}
