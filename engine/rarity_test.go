package engine_test

import (
	"fmt"
	"math"
	"sort"
	"testing"

	"github.com/appf/appf/engine"
)

// growth has a Gaussian logarithm, which the sensor reads. The %s takes more keys of the sensor.
const growth = `
state: [x]
dynamics: {drift: {x: 0.125*x}, diffusion: [{x: 0.5*x}]}
sensors: {gauge: {measures: {z: {value: log(x), sd: 0.25}}%s}}
prior: {time: 0, mean: {x: 1}, sd: {x: 0}}
late_window: 2
`

var growthSensors = []string{"", ", gate: 0.9999999"}

func TestRareReadingsStayAccurate(t *testing.T) {
	const predicted, noise, tolerance = 0.25, 0.0625, 0.03
	for _, keys := range growthSensors {
		for deviations, tolerances := range map[float64]float64{-4: 3, -3: 1, 0: 1, 3: 1, 4: 3} {
			z := deviations * math.Sqrt(predicted+noise)
			centre, spread := z*predicted/(predicted+noise), predicted*noise/(predicted+noise)
			mean := math.Exp(centre + spread/2)
			got := feed(t, newFilter(fmt.Sprintf(growth, keys), engine.Options{Tolerance: tolerance}), seen(1, z))
			near(t, fmt.Sprint("the mean at ", deviations, keys), got.Mean[0], mean, tolerances*tolerance*mean*math.Sqrt(math.Expm1(spread)))
		}
	}
}

func TestARareReadingReplaysToTheBit(t *testing.T) {
	for _, keys := range growthSensors {
		options := engine.Options{Tolerance: 0.1}
		sorted, late := newFilter(fmt.Sprintf(growth, keys), options), newFilter(fmt.Sprintf(growth, keys), options)
		feed(t, sorted, seen(0.5, 0), seen(1, 1.8), seen(1.5, 1.4))
		feed(t, late, seen(1, 1.8), seen(1.5, 1.4), seen(0.5, 0))
		sameLaw(t, late, sorted)
	}
}

func TestARareReadingIsTakenWhenAFinerPredictionWouldPassTheLimit(t *testing.T) {
	limited := func(steps int) *engine.Filter {
		return newFilter(`
state: [x]
dynamics: {drift: {x: x - x^3}, diffusion: [{x: 0.6}]}
sensors: {gauge: {measures: {z: {value: x, sd: 1}}}}
prior: {time: 0, mean: {x: 0}, sd: {x: 0.7}}
`, engine.Options{Limits: engine.Limits{Steps: steps + 1}})
	}
	enough := sort.Search(200, func(steps int) bool {
		_, err := limited(steps).Update(t.Context(), seen(4, 0), nil)
		return err == nil
	})
	near(t, "the mean", feed(t, limited(enough), seen(4, 5)).Mean[0], feed(t, limited(1000), seen(4, 5)).Mean[0], 0.01)
}
