package cycle

import (
	"math"
	"sync"
)

// A density with a hard edge is written as a sum of Gaussians that narrow toward the edge. In a
// coordinate u that stretches the edge out to infinity, Gaussian windows at the whole numbers sum to
// one. Each window's share of the density is replaced by the Gaussian with its moments, so the sum
// keeps the mass, the mean and the variance.

// piece is one of those Gaussians.
type piece struct{ weight, mean, sd float64 }

const (
	// windowWidth is a window's deviation in u. A narrower one leaves ripples, and a wider one skews the pieces.
	windowWidth = 0.6
	// The integrals take two nodes for each window, and run on for this many windows past the last.
	overrun = 24
)

// windows holds the shares of the six nearest windows at a whole node and at a half node.
var windows = sync.OnceValue(func() (shares [2][6]float64) {
	for half := range shares {
		sum := 0.0
		for i := range shares[half] {
			z := (float64(i-2) - float64(half)/2) / windowWidth
			shares[half][i] = math.Exp(-z * z / 2)
			sum += shares[half][i]
		}
		for i := range shares[half] {
			shares[half][i] /= sum
		}
	}
	return shares
})

// partition returns the pieces of the windows from first to last, which also take what lies beyond
// them. at gives the position of u and the density per unit of u.
func partition(first, last int, at func(u float64) (x, density float64)) []piece {
	pieces, shares := make([]piece, last-first+1), windows()
	for node := 2 * (first - overrun); node <= 2*(last+overrun); node++ {
		x, density := at(float64(node) / 2)
		for i, share := range shares[node&1] {
			if p, weight := &pieces[min(max(node>>1+i-2, first), last)-first], share*density/2; weight > 0 {
				p.weight += weight
				change := x - p.mean
				p.mean += change * weight / p.weight
				p.sd += weight * change * (x - p.mean)
			}
		}
	}
	for i, p := range pieces {
		pieces[i].sd = math.Sqrt(max(p.sd, 0) / p.weight)
	}
	return pieces
}

// uniformPieces returns 2·half + 1 pieces of the uniform law on (0, 1). Toward each edge their widths
// shrink by the factor exp(rate).
func uniformPieces(half int, rate float64) []piece {
	return partition(-half, half, func(u float64) (x, density float64) {
		// Past the last window the stretch quickens, so that the nodes reach the edge.
		beyond := max(math.Abs(u)-float64(half), 0)
		x = 1 / (1 + math.Exp(-rate*u-math.Copysign(beyond*beyond*beyond/1000, u)))
		return x, (rate + 3*beyond*beyond/1000) * x * (1 - x)
	})
}

// truncatedPieces returns the pieces of the standard normal law above an edge, with weights that
// sum to one, and the logarithm of that mass.
func truncatedPieces(edge float64) (pieces []piece, logMass float64) {
	// Pieces are 0.7 deviations apart, reach 7 from the peak, and narrow to a twentieth at the edge.
	const rate, spacing, reach, first = 0.7, 0.7, 7, -4
	peak := max(edge, 0)
	scale, extent := spacing/rate/max(peak, 1), peak-edge+reach*reach/(math.Hypot(peak, reach)+peak)
	pieces = partition(first, int(extent/(scale*rate))+1, func(u float64) (x, density float64) {
		grown := math.Exp(rate * u)
		x = scale * math.Log1p(grown)
		fromPeak := x + (edge - peak)
		return x, scale * rate * grown / (1 + grown) * math.Exp(-fromPeak*(fromPeak/2+peak))
	})
	mass := 0.0
	for _, p := range pieces {
		mass += p.weight
	}
	for i := range pieces {
		pieces[i].weight, pieces[i].mean = pieces[i].weight/mass, pieces[i].mean+edge
	}
	return pieces, math.Log(mass) - peak*peak/2 - math.Log(2*math.Pi)/2
}
