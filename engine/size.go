package engine

import "github.com/appf/appf/engine/measure"

// Size estimates the bytes that the filter holds, late history included and the model apart.
func (f *Filter) Size() int {
	const fixed, perEntry, perReport, perValue = 1024, 112, 112, 40
	size := fixed + f.state.size()
	for _, e := range f.history {
		size += perEntry + perValue*len(e.Parameters) + e.before.size()
		for _, r := range e.Reports {
			size += perReport + perValue*(len(r.Values)+len(r.SD)) + 8*len(r.Covariance)*len(r.Covariance)
			for _, candidate := range r.Candidates {
				size += perValue * (1 + len(candidate))
			}
		}
	}
	return size
}

func (s *state) size() int {
	if s == nil {
		return 0
	}
	size := 128 + (40+8*len(s.params))*(1+len(s.legs)) + measureSize(s.law)
	if s.anchor != s.law {
		size += measureSize(s.anchor)
	}
	return size
}

func measureSize(m *measure.Measure) int {
	return (24 + 8*m.Len()) * (1 + len(m.Mean) + len(m.Root))
}
