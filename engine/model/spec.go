// Package model describes what a filter follows: a stochastic differential equation, its
// sensors and a prior.
//
// A Spec is plain data, read from a file by Parse or written in Go. Compile checks it and
// returns a Model. Expressions are text: a number, or arithmetic over states, parameters, t, pi
// and the functions that docs/model.md lists.
package model

// Spec is everything a model says. The order of each list is kept.
type Spec struct {
	// State names the coordinates. It may be left out when the dynamics have a preset.
	State []string
	// Angles lists the states that wrap.
	Angles []StateAngle
	// Parameters are named numbers, which an observation may change.
	Parameters []Value
	Dynamics   Dynamics
	Sensors    []Sensor
	Prior      Prior
	// LateWindow is how far back a late observation is still folded in.
	LateWindow Time
	Lost       Lost
}

// Value is a named number.
type Value struct {
	Name  string
	Value float64
}

// Angle is the unit of a quantity that wraps.
type Angle int

// The units. The zero value marks a quantity that does not wrap.
const (
	NotAngle Angle = iota
	Radians
	Degrees
)

// StateAngle marks one state as an angle.
type StateAngle struct {
	Name string
	Unit Angle
}

// Func stands in for an expression. It gets the state, the time, and the parameters in the
// order of the Spec; a log-likelihood's readings follow the parameters. It must be pure and
// safe for concurrent use, and must neither keep nor modify the slices. Its derivatives are
// finite differences.
type Func func(x []float64, t float64, parameters []float64) float64

// Term is one coordinate of a vector field. A state with no term gets zero.
type Term struct {
	// Name is the state that the term moves.
	Name string
	// Value is an expression. Func may replace it.
	Value string
	Func  Func
}

// Calculus says how a stochastic integral is read.
type Calculus int

// The two readings. They differ only when the diffusion depends on the state.
const (
	Ito Calculus = iota
	Stratonovich
)

// Dynamics is dX = Drift dt + Σ Diffusion[k] dW_k.
type Dynamics struct {
	// Preset supplies terms, to which Drift and Diffusion add.
	Preset   Preset
	Calculus Calculus
	Drift    []Term
	// Diffusion has one field per Brownian motion.
	Diffusion [][]Term
}

// Preset names a ready-made part of a model. The zero value is no preset.
type Preset struct {
	Name string
	With []Argument
}

// Argument sets one of a preset's options to an expression or to the name of a state.
type Argument struct {
	Name, Value string
}

// Sensor is a group of measures whose noise may be correlated, or else a log-likelihood.
type Sensor struct {
	Name string
	// Preset supplies measures, which come before Measures.
	Preset   Preset
	Measures []Measure
	// Covariance is the noise covariance in the order of the measures, which then have no SD.
	// Correlation instead goes with their SDs.
	Covariance, Correlation [][]float64
	// Gate, in (0, 1), refuses what lies outside this predictive probability. Zero refuses nothing.
	Gate float64
	// Clutter, if set, says that detections may be false.
	Clutter *Clutter

	// LogLikelihood is an expression, which may also use the names in Readings, for the
	// logarithm of the readings' density. LogLikelihoodFunc may replace it. Such a sensor sets
	// no other field but its name.
	LogLikelihood     string
	LogLikelihoodFunc Func
	Readings          []string
}

// Measure is one number that a sensor reports.
type Measure struct {
	Name string
	// Value is an expression for the reading without noise. Func may replace it.
	Value string
	Func  Func
	// SD is an expression, over parameters and t, for the deviation of the noise.
	SD string
	// Dof, if positive, makes the noise Student's t with scale SD.
	Dof   float64
	Angle Angle
}

// Clutter describes a sensor that misses the target at times and reports false detections.
type Clutter struct {
	// DetectionProbability, in (0, 1], is the chance that a scan holds the target.
	DetectionProbability float64
	// Density is the mean number of false detections in a scan, per unit volume of the measures reported.
	Density float64
}

// Prior is the law of the state at the start: a Gaussian, a point, or Particles.
type Prior struct {
	// Time is when the prior holds. Nil means the time of the first observation.
	Time *Time
	// Mean names every state. With neither SD nor Covariance the prior is that point.
	Mean []Value
	// SD names every state. Zero is allowed.
	SD []Value
	// Covariance is in state order, and may be singular.
	Covariance [][]float64
	Particles  []Particle
}

// Particle is one weighted point of a prior, or with a covariance one Gaussian of a mixture.
type Particle struct {
	// Weight is not negative. Weights need not sum to one; if all are zero they count as equal.
	Weight float64
	// Mean and Covariance are in state order.
	Mean       []float64
	Covariance [][]float64
}

// Lost is the rule for a track whose observations are refused again and again.
type Lost struct {
	// After is the number of consecutive refusals at which the track is reported lost.
	// Zero leaves the number to the filter.
	After int
	// Reset starts a lost track afresh from the prior.
	Reset bool
}

// Report is what arrives at one time from one sensor, or from several.
type Report struct {
	// Sensor says whose measures the names are. If it is empty they may belong to any sensors,
	// and a name that two sensors share is written sensor.measure.
	Sensor string
	// Values holds the measures or readings that are present.
	Values []Value
	// Candidates replaces Values for a sensor with clutter. Each lists the same measures.
	Candidates [][]Value
	// SD replaces the model's deviations of some of those measures; correlations stay.
	SD []Value
	// Covariance replaces the noise altogether. It is in the order of Values, or of the first
	// candidate, which must then belong to one sensor.
	Covariance [][]float64
}
