package engine

import (
	"math"

	"github.com/appf/appf/engine/cubature"
	"github.com/appf/appf/engine/internal/normal"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/vec"
	"github.com/appf/appf/engine/measure"
)

// image is the law of a map of the state, with one Gaussian for each particle. It lives in the
// call's arena. Particles where the map is undefined have weight zero.
type image struct {
	// weights sum to one, or to zero if the map is undefined everywhere.
	weights []float64
	mean    [][]float64
	// covariance has a column for each entry of a packed triangle. It is nil for points.
	covariance [][]float64
}

// imageOf returns the image of a law: exactly for an affine map, and otherwise by cubature
// on each kernel. Outputs with a positive period are angles; periods may be nil.
func (c *call) imageOf(law *measure.Measure, f sde.Map, periods []float64, env sde.Env) image {
	im := image{weights: c.weightsOf(law), mean: c.arena.columns(f.Len, law.Len())}
	if law.Root != nil {
		im.covariance = c.arena.columns(measure.Packed(f.Len, 0), law.Len())
	}
	f.Eval(im.mean, law.Mean, env, &c.scratch)
	switch {
	case law.Root == nil:
	case len(f.Curved) == 0:
		c.spreadAffine(im, law, f, env)
	default:
		c.spreadCurved(im, law, f, periods, env)
	}
	im.dropUndefined()
	for i, period := range periods {
		if period > 0 {
			gather(im.mean[i], im.weights, period)
		}
	}
	return im
}

// weightsOf returns numbers in proportion to the law's weights, in the arena.
func (c *call) weightsOf(law *measure.Measure) []float64 {
	weights := c.arena.floats(law.Len())
	vec.Affine(weights, law.LogWeight, 1, -vec.MaxOf(law.LogWeight))
	vec.Exp(weights, weights)
	return weights
}

// spreadAffine sets each covariance to (JL)(JL)ᵀ, for the Jacobian J and the kernel's root L.
func (c *call) spreadAffine(im image, law *measure.Measure, f sde.Map, env sde.Env) {
	dim := law.Dim()
	jacobian, column := c.arena.columns(f.Len*dim, 1), c.arena.columns(f.Len, law.Len())
	f.Jacobian.Eval(jacobian, c.arena.window(law.Mean, 0, 1), env, &c.scratch)
	for k := range reach(f) {
		for i := range column {
			clear(column[i])
			for _, j := range f.Reads[i] {
				if j >= k {
					vec.AddScaled(column[i], column[i], jacobian[i*dim+j][0], law.Root[measure.Packed(j, k)])
				}
			}
		}
		im.addOuter(column)
	}
}

// spreadCurved takes the mean and covariance over a Gaussian rule's nodes, on the coordinates that
// the map can feel. It starts with the map's values at the kernels' centres.
func (c *call) spreadCurved(im image, law *measure.Measure, f sde.Map, periods []float64, env sde.Env) {
	n, size := reach(f), law.Len()
	rule := imageRule(n, size)
	nodes, values, shift := c.arena.columns(law.Dim(), size), c.arena.columns(f.Len, size), c.arena.columns(f.Len, size)
	for node, weight := range rule.Weights {
		for j := range n {
			copy(nodes[j], law.Mean[j])
			for k, coordinates := range rule.Nodes[:j+1] {
				if z := coordinates[node]; z != 0 {
					vec.AddScaled(nodes[j], nodes[j], z, law.Root[measure.Packed(j, k)])
				}
			}
		}
		share := math.Sqrt(weight)
		f.Eval(values, nodes, env, &c.scratch)
		for i, column := range values {
			vec.Sub(column, column, im.mean[i])
			for p := 0; periods != nil && periods[i] > 0 && p < size; p++ {
				column[p] = nearest(column[p], 0, periods[i])
			}
			vec.Affine(column, column, share, 0)
			vec.AddScaled(shift[i], shift[i], share, column)
		}
		im.addOuter(values)
	}
	for i := range shift {
		vec.Add(im.mean[i], im.mean[i], shift[i])
		vec.Affine(values[i], shift[i], -1, 0)
		for j := range i + 1 {
			entry := im.covariance[measure.Packed(i, j)]
			vec.MulAdd(entry, values[i], shift[j], entry)
		}
	}
}

// imageRule returns a rule of degree 5, which gets a quadratic's variance right, while that is
// cheap. Kernels that are many are also narrow, and get degree 3.
func imageRule(dim, kernels int) cubature.Rule {
	const cheap = 1024
	if 2*dim*kernels <= cheap && dim <= 16 {
		if rule, err := cubature.Gaussian(dim, 5); err == nil && len(rule.Weights)*kernels <= cheap {
			return rule
		}
	}
	// Beyond the rules' largest dimension there are no nodes, and kernels count as points.
	rule, _ := cubature.Gaussian(dim, 3)
	return rule
}

// reach returns how many of the first states a map may depend on.
func reach(f sde.Map) (n int) {
	for _, reads := range f.Reads {
		if len(reads) > 0 {
			n = max(n, reads[len(reads)-1]+1)
		}
	}
	return n
}

// addOuter adds v·vᵀ to each particle's covariance.
func (im image) addOuter(v [][]float64) {
	for i := range v {
		for j := range i + 1 {
			entry := im.covariance[measure.Packed(i, j)]
			vec.MulAdd(entry, v[i], v[j], entry)
		}
	}
}

// dropUndefined clears the particles that hold NaN or infinity, and scales the weights.
func (im image) dropUndefined() {
	for _, columns := range [...][][]float64{im.mean, im.covariance} {
		for _, column := range columns {
			if finite(vec.Sum(column)) {
				continue
			}
			for k, value := range column {
				if !finite(value) {
					column[k], im.weights[k] = 0, 0
				}
			}
		}
	}
	if total := vec.Sum(im.weights); total > 0 {
		vec.Affine(im.weights, im.weights, 1/total, 0)
	}
}

// moments returns the image's mean and packed covariance, in the arena.
func (im image) moments(a *arena) (mean, covariance []float64) {
	dim := len(im.mean)
	mean, covariance = a.floats(dim), a.floats(measure.Packed(dim, 0))
	vec.Scatter(mean, covariance, im.mean, im.weights, a.floats(vec.ScatterWork(dim, len(im.weights))))
	for entry, column := range im.covariance {
		covariance[entry] += vec.Dot(im.weights, column)
	}
	return mean, covariance
}

// asMeasure returns the image as a measure that shares its means.
func (im image) asMeasure(a *arena) *measure.Measure {
	m := &measure.Measure{LogWeight: a.floats(len(im.weights)), Mean: im.mean}
	vec.Log(m.LogWeight, im.weights)
	if im.covariance == nil {
		return m
	}
	m.Root = a.columns(len(im.covariance), m.Len())
	for entry, column := range im.covariance {
		copy(m.Root[entry], column)
	}
	factorEach(m.Root, m.Dim(), a)
	return m
}

// factorEach replaces each particle's packed covariance by its Cholesky factor.
func factorEach(columns [][]float64, dim int, a *arena) {
	root := a.floats(len(columns))
	for k := range columns[0] {
		particleOf(root, columns, k)
		normal.Factor(root, dim)
		for entry, value := range root {
			columns[entry][k] = value
		}
	}
}

// particleOf sets dst to entry k of each column.
func particleOf(dst []float64, columns [][]float64, k int) {
	for i, column := range columns {
		dst[i] = column[k]
	}
}
