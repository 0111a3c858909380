package sde

// Likelihood is the density of one observation given the state: the product of its factors.
type Likelihood struct {
	Factors []Factor
	Env     Env
}

// Factor is one sensor's part of a likelihood, over the measures that it reported. It equals
//
//	exp(LogMiss) + exp(LogGain) · Σ_j density(Readings[j] − Sensor(x))
//
// with differences of angles wrapped. Without clutter there is one reading, LogMiss is −Inf and
// LogGain is 0. Where the sensor is undefined (the logarithm of a negative state) the density is 0.
type Factor struct {
	// Sensor gives the noiseless measures.
	Sensor Map
	// Pointwise marks a factor whose Sensor has one output, the log-likelihood itself.
	// Such a factor uses no other field.
	Pointwise bool
	// Readings holds one list of Sensor.Len values per candidate detection.
	Readings         [][]float64
	LogMiss, LogGain float64
	// NoiseRoot is the packed lower Cholesky factor of the noise covariance, with a positive diagonal.
	NoiseRoot []float64
	// Dof[i] > 0 gives measure i Student's t noise, independent of the others, whose scale is its
	// diagonal entry of NoiseRoot. Zero means Gaussian.
	Dof []float64
	// Periods[i] is the full turn of measure i if it is an angle, and zero otherwise.
	Periods []float64
	// Source is the position of the sensor in the model, and Measures those of the reported
	// measures in that sensor, in increasing order. Report is the position of the report.
	Source, Report int
	Measures       []int
	// Gate is the sensor's gate, or zero.
	Gate float64
}
