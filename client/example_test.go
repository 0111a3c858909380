package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"

	"github.com/appf/appf/client"
	appfv1 "github.com/appf/appf/proto/appf/v1"
	"github.com/appf/appf/server"
)

const randomWalk = `
state: [x]
dynamics: {diffusion: [{x: 1}]}
sensors: {gauge: {measures: {z: {value: x, sd: 1}}}}
prior: {time: 0, mean: {x: 0}, sd: {x: 1}}`

func Example() {
	ctx := context.Background()
	local, err := server.New(server.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer local.Close()
	c := client.New(local.Local()) // Or client.Dial("127.0.0.1:50051", client.Options{}).

	session, err := c.Create(ctx, &appfv1.CreateSessionRequest{Source: &appfv1.CreateSessionRequest_ModelText{ModelText: randomWalk}})
	if err != nil {
		log.Fatal(err)
	}
	stream, err := session.Stream(ctx)
	if err != nil {
		log.Fatal(err)
	}
	go func() {
		defer stream.CloseSend()
		for i, z := range []float64{3, 6} {
			observation := &appfv1.Observation{TimeNanos: new(int64(i+1) * 1e9), Values: map[string]float64{"z": z}}
			if stream.Send(observation, nil) != nil {
				return
			}
		}
	}()
	for {
		estimate, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("mean %.3f, variance %.3f\n", estimate.Mean[0], estimate.Covariance[0])
	}
	// Output:
	// mean 2.000, variance 0.667
	// mean 4.500, variance 0.625
}
