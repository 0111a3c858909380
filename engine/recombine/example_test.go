package recombine_test

import (
	"fmt"
	"log"
	"slices"

	"github.com/appf/appf/engine/patch"
	"github.com/appf/appf/engine/recombine"
)

// Three of a thousand points keep the mass, the mean and the variance.
func ExampleWorkspace_Reduce() {
	x := make([]float64, 1000)
	for p := range x {
		x[p] = float64(p)
	}
	var workspace recombine.Workspace
	indices, weights, err := workspace.Reduce(slices.Repeat([]float64{0.001}, 1000), [][]float64{x}, 2)
	if err != nil {
		log.Fatal(err)
	}
	var mass, mean, square float64
	for i, p := range indices {
		mass, mean, square = mass+weights[i], mean+weights[i]*x[p], square+weights[i]*x[p]*x[p]
	}
	fmt.Printf("%d points, mass %.4f, mean %.4f, variance %.4f\n", len(indices), mass, mean, square-mean*mean)
	// Output: 3 points, mass 1.0000, mean 499.5000, variance 83333.2500
}

// Reducing patch by patch keeps the local shape of a measure, at a low degree.
func Example_patches() {
	x := make([]float64, 1000)
	for p := range x {
		x[p] = float64(p)
	}
	var order patch.Order
	if err := order.Sort([][]float64{x}); err != nil {
		log.Fatal(err)
	}
	var workspace recombine.Workspace
	for _, part := range order.Cover(nil, order.All(), 300) {
		var local []float64
		for _, p := range order.Index()[part.Lo:part.Hi] {
			local = append(local, x[p])
		}
		indices, _, err := workspace.Reduce(slices.Repeat([]float64{1}, len(local)), [][]float64{local}, 3)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(part.Len(), "points become", len(indices))
	}
	// Output:
	// 500 points become 4
	// 500 points become 4
}
