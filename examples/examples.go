// Package examples embeds the example models and their data for `appf demo`.
// It is no part of the stable API.
package examples

import "embed"

// Files has a folder for each example, with model.yaml, observations.csv and truth.csv.
//
//go:embed */model.yaml */observations.csv */truth.csv
var Files embed.FS
