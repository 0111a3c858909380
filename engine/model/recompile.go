package model

// Recompile is Compile under the limits that m was compiled with, for a changed copy of its Spec.
func (m *Model) Recompile(spec *Spec) (*Model, error) { return Compile(spec, m.limits) }
