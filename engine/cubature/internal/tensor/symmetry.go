package tensor

// Orbit returns the images of a path under every change of sign and cyclic shift of its Brownian
// coordinates: noises·2^noises paths. The path is given as noises increments for each of its
// segments, which are equally long in time. Each image has the time increment first.
func Orbit(noises int, increments []float64) [][][]float64 {
	segments := len(increments) / noises
	var images [][][]float64
	for shift := range noises {
		for flips := range 1 << noises {
			image := make([][]float64, segments)
			for s := range image {
				image[s] = []float64{1 / float64(segments)}
				for i := range noises {
					image[s] = append(image[s], increments[s*noises+(i+shift)%noises]*float64(1-2*(flips>>i&1)))
				}
			}
			images = append(images, image)
		}
	}
	return images
}

// Invariants lists the classes of words that the same symmetries leave, each as indices. The
// mean signature of an orbit is constant on each class, and zero on every other word.
func (a *Algebra) Invariants(noises int) [][]int {
	var classes [][]int
	for w, word := range a.Words {
		odd := 0
		for _, letter := range word {
			odd ^= 1 << letter
		}
		if odd > 1 {
			continue
		}
		class, first := make([]int, noises), true
		for shift := range class {
			shifted := make([]int, len(word))
			for i, letter := range word {
				if letter > 0 {
					shifted[i] = 1 + (letter-1+shift)%noises
				}
			}
			class[shift] = a.Index(shifted)
			first = first && class[shift] >= w
		}
		if first {
			classes = append(classes, class)
		}
	}
	return classes
}
