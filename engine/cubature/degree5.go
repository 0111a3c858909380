package cubature

import (
	"math"
	"math/bits"
	"slices"
)

// degree5 picks the construction with the fewest nodes.
func degree5(r *Rule) {
	dim := len(r.Nodes)
	switch {
	case dim == 1:
		r.addDesign(1, [][]float64{{1}})
	case dim == 2:
		r.addDesign(2, [][]float64{{2, 0}, {1, math.Sqrt(3)}, {-1, math.Sqrt(3)}})
	case dim == 3:
		const phi = math.Phi
		r.addDesign(3, [][]float64{{0, 1, phi}, {0, -1, phi}, {1, phi, 0}, {-1, phi, 0}, {phi, 0, 1}, {phi, 0, -1}})
	case dim == 4:
		r.addStroud(stroud{
			eta: 0.523945658287507, lambda: 1.19433782552719, xi: -0.398112608509063,
			mu: -0.318569372920112, gamma: 1.85675837424096,
			a: 0.155502116982037, b: 0.0777510584910183, c: 0.00558227484231506,
		})
	case dim == 5:
		r.addStroud(stroud{
			eta: 0.615369528365158, lambda: 1.32894698387445, xi: -0.178394363877324,
			mu: -0.745963266507289, gamma: 1.35503972310817,
			a: 0.0726415024414905, b: 0.0726415024414905, c: 0.00641509853510569,
		})
	case dim == 7:
		r.addDesign(7, equiangular7())
	case dim >= 19 && dim <= 23:
		r.addDesign(23, equiangular23())
	default:
		r.addSigns(signArray(dim))
	}
}

// addDesign appends the origin and both directions of lines that form a spherical 5-design in
// a space of the given dimension.
func (r *Rule) addDesign(space float64, lines [][]float64) {
	r.add(2 / (space + 2))
	for _, line := range lines {
		r.addPair(space/(space+2)/float64(2*len(lines)), math.Sqrt((space+2)/dot(line, line)), line...)
	}
}

// addSigns appends the axes and the rows of an orthogonal array of strength 5.
func (r *Rule) addSigns(rows [][]float64) {
	d := float64(len(r.Nodes))
	axes := 8 * d / ((d + 2) * (d + 2))
	r.addAxes(axes, math.Sqrt((d+2)/2))
	for _, row := range rows {
		r.addPair((1-axes)/float64(2*len(rows)), math.Sqrt((d+2)/(d-2)), row...)
	}
}

// stroud holds the constants of Stroud's rule with dim² + dim + 2 nodes for the weight exp(−|x|²):
// ±(η, …, η) of weight a, and the permutations of ±(λ, ξ, …, ξ) of weight b and of
// ±(μ, μ, γ, …, γ) of weight c.
type stroud struct{ eta, lambda, xi, mu, gamma, a, b, c float64 }

func (r *Rule) addStroud(s stroud) {
	dim := len(r.Nodes)
	r.addPair(s.a, math.Sqrt2, constant(dim, s.eta)...)
	for i := range dim {
		node := constant(dim, s.xi)
		node[i] = s.lambda
		r.addPair(s.b, math.Sqrt2, node...)
		for j := range i {
			node := constant(dim, s.gamma)
			node[i], node[j] = s.mu, s.mu
			r.addPair(s.c, math.Sqrt2, node...)
		}
	}
}

// equiangular7 returns the 28 equiangular lines of seven dimensions.
func equiangular7() [][]float64 {
	var lines [][]float64
	for i := range 8 {
		for j := range i {
			line := make([]float64, 8)
			line[i], line[j] = 1, 1
			lines = append(lines, within(constant(8, 1), line))
		}
	}
	return lines
}

// equiangular23 returns the 276 equiangular lines of 23 dimensions: one for each place of the
// Golay code, and one for each of its words of weight 7.
func equiangular23() [][]float64 {
	const golay = 0xC75
	normal := constant(24, 1)
	normal[23] = 5
	var lines [][]float64
	add := func(places uint, value float64) {
		line := make([]float64, 24)
		for i := range line {
			line[i] = value * float64((places|1<<23)>>i&1)
		}
		lines = append(lines, within(normal, line))
	}
	for i := range 23 {
		add(1<<i, 4)
	}
	for message := range uint(1) << 12 {
		if word := carrylessProduct(message, golay); bits.OnesCount(word) == 7 {
			add(word, 2)
		}
	}
	return lines
}

// within returns the orthogonal projection of v on the hyperplane with the given normal, in an
// orthonormal basis of that hyperplane. It reflects the normal onto the last axis.
func within(normal, v []float64) []float64 {
	last := len(v) - 1
	mirror := slices.Clone(normal)
	mirror[last] += math.Sqrt(dot(normal, normal))
	scale := 2 * dot(mirror, v) / dot(mirror, mirror)
	projected := make([]float64, last)
	for i := range projected {
		projected[i] = v[i] - scale*mirror[i]
	}
	return projected
}

func constant(n int, value float64) []float64 { return slices.Repeat([]float64{value}, n) }

func dot(a, b []float64) (sum float64) {
	for i := range a {
		sum += a[i] * b[i]
	}
	return sum
}
