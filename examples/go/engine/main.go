// Command engine filters in this process, with no server: two beacons leave a target two
// places to be, and a third settles it.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/model"
)

const modelText = `
state: [x, y]
parameters: {beacon_x: 0, beacon_y: 0}
dynamics:
  diffusion: [{x: 0.1}, {y: 0.1}]
sensors:
  radio:
    measures:
      range: {value: "hypot(x - beacon_x, y - beacon_y)", sd: 0.5}
prior:
  mean: {x: 3, y: 0}
  sd: {x: 4, y: 4}
`

func main() {
	if err := track(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func track(ctx context.Context) error {
	spec, err := model.Parse([]byte(modelText), model.Limits{})
	if err != nil {
		return err
	}
	compiled, err := model.Compile(spec, model.Limits{})
	if err != nil {
		return err
	}
	filter, err := engine.New(compiled, engine.Options{})
	if err != nil {
		return err
	}
	for second, fix := range []struct{ x, y, distance float64 }{{0, 0, 5}, {6, 0, 5}, {3, 6, 2}} {
		estimate, err := filter.Update(ctx, engine.Observation{
			Time:       model.Time(second) * model.Unit,
			Parameters: []model.Value{{Name: "beacon_x", Value: fix.x}, {Name: "beacon_y", Value: fix.y}},
			Reports:    []model.Report{{Values: []model.Value{{Name: "range", Value: fix.distance}}}},
		}, &engine.Query{Modes: true})
		if err != nil {
			return err
		}
		for _, mode := range estimate.Modes {
			fmt.Printf("time %s: a mode of weight %.1f at %.0f\n", estimate.Time, mode.Weight, mode.Mean)
		}
	}
	return nil
}
