// Command client filters through a running `appf serve`, and asks it for a forecast.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"

	"github.com/appf/appf/client"
	appfv1 "github.com/appf/appf/proto/appf/v1"
)

const modelText = `
dynamics: {preset: constant-velocity-1d, with: {noise: 0.1}}
sensors:
  ruler: {preset: position, with: {sd: 0.1}}
prior:
  mean: {x: 0, vx: 0}
  sd: {x: 100, vx: 100}
`

// second is the model's unit of time on the wire.
const second = 1e9

func main() {
	address := flag.String("server", "127.0.0.1:50051", "the server's address")
	flag.Parse()
	if err := track(context.Background(), *address); err != nil {
		log.Fatal(err)
	}
}

func track(ctx context.Context, address string) (err error) {
	service, err := client.Dial(address, client.Options{})
	if err != nil {
		return err
	}
	defer service.Close()
	session, err := service.Create(ctx, &appfv1.CreateSessionRequest{Source: &appfv1.CreateSessionRequest_ModelText{ModelText: modelText}})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, session.Delete(ctx)) }()

	for i, position := range []float64{0, 2, 4, 6} {
		observation := &appfv1.Observation{TimeNanos: new(int64(i) * second), Values: map[string]float64{"px": position}}
		if _, err := session.Update(ctx, observation, nil); err != nil {
			return err
		}
	}
	forecast, err := session.Forecast(ctx, 10*second, nil)
	if err != nil {
		return err
	}
	fmt.Printf("forecast for time 10: position %.1f, speed %.1f\n", forecast.Mean[0], forecast.Mean[1])
	return nil
}
