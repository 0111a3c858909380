package engine_test

import (
	"context"
	"fmt"
	"log"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/model"
)

// A sensor that reports x² cannot tell x from −x, so the posterior has two modes and its mean
// lies where the target is not.
func Example() {
	m, err := model.Compile(&model.Spec{
		State:    []string{"x"},
		Dynamics: model.Dynamics{Diffusion: [][]model.Term{{{Name: "x", Value: "0.5"}}}},
		Sensors:  []model.Sensor{{Name: "meter", Measures: []model.Measure{{Name: "power", Value: "x^2", SD: "0.5"}}}},
		Prior:    model.Prior{Mean: []model.Value{{Name: "x", Value: 0.5}}, SD: []model.Value{{Name: "x", Value: 2}}},
	}, model.Limits{})
	if err != nil {
		log.Fatal(err)
	}
	filter, err := engine.New(m, engine.Options{})
	if err != nil {
		log.Fatal(err)
	}
	estimate, err := filter.Update(context.Background(), engine.Observation{
		Time:    1 * model.Unit,
		Reports: []model.Report{{Values: []model.Value{{Name: "power", Value: 9}}}},
	}, &engine.Query{Modes: true})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s, mean %.1f\n", estimate.Status, estimate.Mean[0])
	for _, mode := range estimate.Modes {
		fmt.Printf("weight %.1f at %.1f\n", mode.Weight, mode.Mean[0])
	}
	// Output:
	// accepted, mean 1.1
	// weight 0.7 at 3.0
	// weight 0.3 at -3.0
}
