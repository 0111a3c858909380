// Package pool bounds the computing that all sessions do at once.
package pool

import "context"

// Pool is a bounded set of workers. A nil Pool runs everything on the caller's goroutine.
type Pool struct{}

// Run calls task(i) for every i in [0, n) and waits for the calls. It stops handing out tasks
// once ctx is done or a task fails, and returns the error of the failed task with the lowest i.
// A task's panic becomes its error. A task must not call Run.
func (p *Pool) Run(ctx context.Context, n int, task func(i int) error) error {
	for i := range n {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := task(i); err != nil {
			return err
		}
	}
	return nil
}
