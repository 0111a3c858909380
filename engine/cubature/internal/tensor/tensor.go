// Package tensor is the truncated tensor algebra in which signatures live. Letter 0 is time and
// has degree two; the letters from 1 on are Brownian motions and have degree one.
package tensor

import "slices"

// Algebra holds the words up to a degree. An element is one coefficient per word.
type Algebra struct {
	// Words starts with the empty word, and lists each word after its prefixes.
	Words  [][]int
	degree int
	next   []map[int]int // next[w][letter] is the index of word w followed by the letter
	splits [][][2]int    // splits[w] lists the indices of each prefix of word w and of its rest
}

// New returns the algebra over time and the given number of Brownian motions.
func New(noises, degree int) *Algebra {
	a := &Algebra{Words: [][]int{nil}, degree: degree}
	for w := 0; w < len(a.Words); w++ {
		a.next = append(a.next, map[int]int{})
		for letter := range noises + 1 {
			if word := append(slices.Clone(a.Words[w]), letter); Degree(word) <= degree {
				a.next[w][letter] = len(a.Words)
				a.Words = append(a.Words, word)
			}
		}
	}
	a.splits = make([][][2]int, len(a.Words))
	for w, word := range a.Words {
		for cut := range len(word) + 1 {
			a.splits[w] = append(a.splits[w], [2]int{a.Index(word[:cut]), a.Index(word[cut:])})
		}
	}
	return a
}

// Degree returns the length of a word with time counted twice.
func Degree(word []int) int {
	degree := len(word)
	for _, letter := range word {
		if letter == 0 {
			degree++
		}
	}
	return degree
}

// Index returns the place of a word, which must be within the degree.
func (a *Algebra) Index(word []int) (w int) {
	for _, letter := range word {
		w = a.next[w][letter]
	}
	return w
}

// Zero returns a new zero element.
func (a *Algebra) Zero() []float64 { return make([]float64, len(a.Words)) }

// Product returns x ⊗ y.
func (a *Algebra) Product(x, y []float64) []float64 {
	product := a.Zero()
	for w, splits := range a.splits {
		for _, split := range splits {
			product[w] += x[split[0]] * y[split[1]]
		}
	}
	return product
}

// Exp returns the exponential of an element with no constant term.
func (a *Algebra) Exp(x []float64) []float64 {
	sum := a.Zero()
	sum[0] = 1
	for n := a.degree; n >= 1; n-- {
		sum = a.Product(x, sum)
		for w := range sum {
			sum[w] /= float64(n)
		}
		sum[0] = 1
	}
	return sum
}

// AddBracket adds scale·[e_word[0], [e_word[1], [… e_word[n]]]] to dst.
func (a *Algebra) AddBracket(dst []float64, scale float64, word []int) {
	var expand func(term, rest []int, sign float64)
	expand = func(term, rest []int, sign float64) {
		if len(rest) == 0 {
			dst[a.Index(term)] += sign * scale
			return
		}
		last := len(rest) - 1
		expand(slices.Concat(rest[last:], term), rest[:last], sign)
		expand(slices.Concat(term, rest[last:]), rest[:last], -sign)
	}
	expand(word[len(word)-1:], word[:len(word)-1], 1)
}

// Signature returns the signature of a piecewise-linear path, given the increment of every
// letter on each segment.
func (a *Algebra) Signature(segments [][]float64) []float64 {
	signature, line := a.Zero(), a.Zero()
	signature[0], line[0] = 1, 1
	for _, increment := range segments {
		for w := 1; w < len(a.Words); w++ {
			word := a.Words[w]
			last := len(word) - 1
			line[w] = line[a.splits[w][last][0]] * increment[word[last]] / float64(len(word))
		}
		signature = a.Product(signature, line)
	}
	return signature
}

// Brownian returns the expected Stratonovich signature of Brownian motion at time one,
// exp(e_0 + ½ Σ e_i ⊗ e_i).
func (a *Algebra) Brownian() []float64 {
	generator := a.Zero()
	for w, word := range a.Words {
		switch {
		case len(word) == 1 && word[0] == 0:
			generator[w] = 1
		case len(word) == 2 && word[0] != 0 && word[0] == word[1]:
			generator[w] = 0.5
		}
	}
	return a.Exp(generator)
}
