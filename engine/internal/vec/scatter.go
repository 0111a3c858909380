package vec

// scatterBlock is how many entries of each column Scatter holds at once, so that they stay in cache.
const scatterBlock = 512

// ScatterWork returns the length of the working memory of Scatter for dim columns of n entries.
func ScatterWork(dim, n int) int { return (1+dim)*min(n, scatterBlock) + dim }

// Scatter sets mean, and the packed lower triangle covariance, to those of the columns under weights
// that sum to one. A second pass removes the mean's rounding, so no digits are lost far from the origin.
func Scatter(mean, covariance []float64, columns [][]float64, weights, work []float64) {
	size := min(len(weights), scatterBlock)
	rest, weighted, centred := work[:len(columns)], work[len(columns):][:size], work[len(columns)+size:]
	clear(rest)
	clear(covariance)
	for i, column := range columns {
		mean[i] = Dot(weights, column)
		for start := 0; start < len(weights); start += size {
			part := weighted[:min(size, len(weights)-start)]
			Affine(part, column[start:], 1, -mean[i])
			rest[i] += Dot(part, weights[start:])
		}
	}
	for start := 0; start < len(weights); start += size {
		n, entry := min(size, len(weights)-start), 0
		for i, column := range columns {
			part := centred[i*size:][:n]
			Affine(part, column[start:], 1, -mean[i])
			Affine(part, part, 1, -rest[i])
			Mul(weighted[:n], weights[start:], part)
			for j := range i + 1 {
				covariance[entry] += Dot(weighted[:n], centred[j*size:])
				entry++
			}
		}
	}
	Add(mean, mean, rest)
}
