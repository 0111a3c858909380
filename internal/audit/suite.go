package main

// A problem is one drawn model with its observations.
type problem struct {
	kinds               []string
	model, observations string // the two files
	scored              []int  // the rows to compare
	// system is nil for a model that the compiled filter cannot express, whose reference is then sir.
	system *system
}

// suites maps a name to its generator. A generator is never changed once figures have been
// reported on it: further features of the model language join as further suites.
var suites = map[string]func(dice) problem{
	"core": drawCore,
}

func (s *system) problem(kinds ...string) problem {
	observations, scored := s.observationFile()
	return problem{kinds, s.modelFile(), observations, scored, s}
}
