// Package sde is a model in the form that the methods compute with: vector fields and
// likelihoods that evaluate whole columns of particles.
package sde

// Env is what a field depends on beside the state.
type Env struct {
	Time   float64 // the model's t
	Params []float64
}

// Scratch is working memory for evaluating fields. Its zero value is ready, it grows on
// demand, and it serves one goroutine at a time.
type Scratch struct {
	floats []float64
}

// Field is a vector-valued function of the state. It is safe for concurrent use.
type Field interface {
	// Eval sets dst[i][k] to output i at the state (x[0][k], x[1][k], …). All columns have one
	// length, and dst does not overlap x. With a warm scratch it does not allocate.
	Eval(dst, x [][]float64, env Env, scratch *Scratch)
}

// Map is a field with its derivative and what is known of its shape.
type Map struct {
	Field
	// Len is the number of outputs.
	Len int
	// Jacobian has Len × dim outputs: number i*dim+j is the derivative of output i by state j.
	Jacobian Field
	// Curved lists, in order, the states on which the Jacobian may depend. The map is affine
	// in the state when it is empty.
	Curved []int
	// Timed reports whether the map may depend on t.
	Timed bool
}

// System is the SDE dX = Drift dt + Σ Diffusion_k dW_k in Itô form.
type System struct {
	// Dim is the number of states and Noises the number of Brownian motions, which may be zero.
	Dim, Noises int
	// Drift is the Itô drift and Stratonovich the drift of the same process in Stratonovich form.
	Drift, Stratonovich Map
	// Diffusion has Noises × Dim outputs: number k*Dim+i is the effect of noise k on state i.
	Diffusion Map
	// Additive reports that the diffusion does not depend on the state.
	Additive bool
	// Periods[i] is the full turn of state i if it is an angle, and zero otherwise.
	Periods []float64
}
