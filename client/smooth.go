package client

import (
	"context"

	appfv1 "github.com/appf/appf/proto/appf/v1"
)

// Smooth gives each row's posterior in the light of later rows. It passes the rows to visit in the table's
// order, counted from zero, and each step to progress, which may be nil. The error of visit ends the call.
func (c *Client) Smooth(ctx context.Context, request *appfv1.SmoothRequest, progress func(*appfv1.Progress), visit func(i int, row *appfv1.SmoothedRow) error) error {
	next := 0
	return runJob(ctx, c, appfv1.AnalysisServiceClient.Smooth, request, func(reply *appfv1.SmoothResponse) error {
		if reply.Progress != nil && progress != nil {
			progress(reply.Progress)
		}
		for _, row := range reply.Rows {
			if err := visit(next, row); err != nil {
				return err
			}
			next++
		}
		return nil
	})
}
