package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/appf/appf/client"
	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/model"
	"github.com/appf/appf/internal/chart"
	"github.com/appf/appf/internal/feed"
	"github.com/appf/appf/internal/observations"
	"github.com/appf/appf/internal/report"
	"github.com/appf/appf/internal/wire"
	appfv1 "github.com/appf/appf/proto/appf/v1"
)

type plotJob struct {
	job
	out, kind, title, truth, track, until string
	states, compare                       []string

	spec   *model.Spec
	source string
	rows   []observations.Row
}

func newPlotCommand() *cobra.Command {
	j := plotJob{kind: "estimates"}
	command := &cobra.Command{
		Use:   "plot MODEL OBSERVATIONS --out FILE",
		Short: "Filter an observation file and draw the run, as SVG or PNG",
		Example: "  appf plot model.yaml observations.csv --out estimates.svg\n" +
			"  appf plot model.yaml observations.csv --out track.png --kind track --truth truth.csv\n" +
			"  appf plot model.yaml observations.csv --out density.png --kind density --until 12 --compare gaussian",
		Args: arguments("MODEL", "OBSERVATIONS"),
		RunE: func(command *cobra.Command, args []string) error { return j.run(command, args[0], args[1]) },
	}
	addGroup(command, "Picture", func(flags *pflag.FlagSet) {
		flags.StringVarP(&j.out, "out", "o", "", "the `FILE` to write, ending in .svg or .png")
		choose(flags, &j.kind, "kind", "what to draw", "estimates", "track", "density")
		flags.StringSliceVar(&j.states, "states", nil, "the `STATES` to show (default: all for estimates, else the first two)")
		flags.StringVar(&j.until, "until", "", "leave out the rows after this `TIME`, where a density is then drawn")
		flags.StringVar(&j.track, "track", "", "draw only the track of this `NAME`")
		flags.StringVar(&j.truth, "truth", "", "draw the true states too, from a `FILE` with a time column and one for each state")
		flags.StringSliceVar(&j.compare, "compare", nil, "draw the results of these `METHODS` too")
		flags.StringVar(&j.title, "title", "", "the `TEXT` above the picture")
	})
	j.register(command, func(*pflag.FlagSet) {})
	return command
}

func (j *plotJob) run(command *cobra.Command, modelPath, observationsPath string) error {
	format, err := chart.Format(j.out)
	if err != nil {
		return fmt.Errorf("--out: %w", err)
	}
	compiled, err := loadModel(modelPath)
	if err != nil {
		return err
	}
	j.spec, j.source = compiled.Spec(), observationsPath
	scene := &chart.Scene{Title: j.title, States: j.spec.State}
	if scene.Shown, err = j.shownStates(scene.States); err != nil {
		return err
	}
	if j.rows, err = j.selectRows(command, j.source, j.spec, j.file); err != nil {
		return err
	}
	scene.Dates = j.rows[0].Dated
	if err := j.addTruth(command, scene); err != nil {
		return err
	}
	if err := j.addRuns(command, scene); err != nil {
		return err
	}
	draw := map[string]func(*chart.Scene) *chart.Figure{"estimates": chart.Estimates, "track": chart.Track, "density": chart.Density}
	picture, err := draw[j.kind](scene).Encode(format)
	if err != nil {
		return err
	}
	return os.WriteFile(j.out, picture, 0o666)
}

func (j *plotJob) shownStates(states []string) (shown []int, err error) {
	names := j.states
	if len(names) == 0 && j.kind == "estimates" {
		names = states
	} else if len(names) == 0 {
		names = states[:min(2, len(states))]
	}
	for _, name := range names {
		if !slices.Contains(states, name) {
			return nil, fmt.Errorf("--states: %q is not one of %s", name, strings.Join(states, ", "))
		}
		shown = append(shown, slices.Index(states, name))
	}
	if j.kind == "track" && len(shown) != 2 || j.kind == "density" && len(shown) > 2 {
		return nil, errors.New("--states: a track shows two states, and a density one or two")
	}
	return shown, nil
}

// selectRows returns the rows, at least one, that --track and --until leave.
func (j *plotJob) selectRows(command *cobra.Command, path string, spec *model.Spec, options observations.Options) ([]observations.Row, error) {
	until, err := model.ParseTime(cmp.Or(j.until, "0"))
	if err != nil {
		return nil, fmt.Errorf("--until: %w", err)
	}
	rows, err := readRows(command, path, spec, options)
	rows = slices.DeleteFunc(rows, func(row observations.Row) bool {
		return j.track != "" && row.Track != j.track || j.until != "" && row.Observation.GetTimeNanos() > int64(until)
	})
	switch {
	case err != nil:
		return nil, err
	case len(rows) == 0:
		return nil, fmt.Errorf("%s: no row is left to draw", path)
	case j.kind == "density" && slices.ContainsFunc(rows, func(row observations.Row) bool { return row.Track != rows[0].Track }):
		return nil, fmt.Errorf("%s has several tracks: choose one with --track", path)
	}
	return rows, nil
}

func (j *plotJob) addTruth(command *cobra.Command, scene *chart.Scene) error {
	if j.truth == "" {
		return nil
	}
	rows, err := j.selectRows(command, j.truth, truthSpec(scene.States), observations.Options{})
	if err != nil {
		return err
	}
	var paths chart.Tracks
	for _, row := range rows {
		point := chart.Point{Time: model.Time(row.Observation.GetTimeNanos()).Float(), Mean: make([]float64, len(scene.States))}
		for _, i := range scene.Shown {
			var given bool
			if point.Mean[i], given = row.Observation.Parameters[scene.States[i]]; !given {
				return fmt.Errorf("%s: line %d: %s is missing; choose others with --states", j.truth, row.Line, scene.States[i])
			}
		}
		paths.Add(row.Track, point)
	}
	scene.Truth = paths.Runs
	return nil
}

// truthSpec lets the observation reader read true states, as if they were parameters.
func truthSpec(states []string) *model.Spec {
	spec := &model.Spec{}
	for _, state := range states {
		spec.Parameters = append(spec.Parameters, model.Value{Name: state})
	}
	return spec
}

func (j *plotJob) addRuns(command *cobra.Command, scene *chart.Scene) error {
	ctx, service, release, err := j.connect(command.Context())
	if err != nil {
		return err
	}
	defer release()
	variants := []engine.Options{j.options}
	for _, method := range j.compare {
		variants = append(variants, engine.Options{Method: engine.Method(method), Tolerance: j.options.Tolerance})
	}
	for _, options := range variants {
		var tally report.Tally
		runs, err := j.filter(ctx, service, options, &tally)
		if err != nil {
			return err
		}
		for _, text := range tally.Notes() {
			note(command, string(options.Method)+": "+text)
		}
		for _, run := range runs {
			if len(runs) == 1 || len(variants) > 1 {
				run.Name = strings.TrimSpace(string(options.Method) + " " + run.Name)
			}
			scene.Runs = append(scene.Runs, run)
		}
	}
	return nil
}

// filter returns a run for each track, named after it.
func (j *plotJob) filter(ctx context.Context, service *client.Client, options engine.Options, tally *report.Tally) ([]chart.Run, error) {
	run, err := j.newFeed(service, j.source, j.spec, options)
	if err != nil {
		return nil, err
	}
	defer run.Close()
	var tracks chart.Tracks
	err = run.Run(ctx, feed.Each(j.rows), func(row observations.Row, estimate *appfv1.Estimate) error {
		tally.Add(row, estimate)
		tracks.Add(row.Track, chart.Point{
			Time: model.Time(estimate.GetTimeNanos()).Float(), Mean: estimate.Mean,
			Covariance: slices.Collect(slices.Chunk(estimate.Covariance, len(estimate.Mean))),
			Gated:      estimate.Status == appfv1.Status_STATUS_GATED,
		})
		return nil
	})
	if err != nil || j.kind != "density" {
		return tracks.Runs, err
	}
	session, err := run.Session(ctx, j.rows[0].Track)
	if err != nil {
		return nil, err
	}
	particles, err := session.Particles(ctx)
	if err != nil {
		return nil, feed.Plain(err)
	}
	tracks.Runs[0].Posterior = wire.ParticlesFromProto(particles)
	return tracks.Runs, nil
}
