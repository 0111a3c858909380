package hybrid

// ledger is what the choice of method carries from row to row. It comes first in a belief's notes,
// before those of the rung that made the belief.
type ledger struct {
	// rowWork is the cost of a sampled row when that was last measured, and debt is by how many of
	// the cheapest rows the kernels have overspent their share.
	rowWork, debt float64
	// wait counts the rows to sample before kernels are tried again, and patience is the last such wait.
	wait, patience float64
}

const ledgerSize = 4

// read splits a belief's notes.
func read(notes []float64) (l ledger, rest []float64) {
	if len(notes) < ledgerSize {
		return l, nil
	}
	within := func(value, most float64) float64 { return min(max(value, 0), most) }
	l = ledger{max(notes[0], 0), within(notes[1], mostDebt), within(notes[2], mostPatience), within(notes[3], mostPatience)}
	if len(notes) > ledgerSize {
		rest = notes[ledgerSize:]
	}
	return l, rest
}

// postpone puts kernels off for twice as long as last time.
func (l *ledger) postpone() {
	l.patience = min(max(2*l.patience, firstPatience), mostPatience)
	l.wait = l.patience
}

// close returns the notes after a row, given those of its rung.
func (p *prediction) close(inner []float64) []float64 {
	if p.rung == byKernels && p.spent > kernelShare*p.sampledRow() && p.job.Allowance == 0 {
		_ = p.measure() // If the sampler cannot plan, the last measure stands.
	}
	l := p.ledger
	if p.rung != bySampling {
		l.debt = min(max(l.debt+(p.spent-kernelShare*p.sampledRow())/p.sampler.LeastWork(), 0), mostDebt)
		l.wait, l.patience = 0, max(l.patience-1, 0)
	}
	if l == (ledger{}) && inner == nil {
		return nil
	}
	return append(append(make([]float64, 0, ledgerSize+len(inner)), l.rowWork, l.debt, l.wait, l.patience), inner...)
}
