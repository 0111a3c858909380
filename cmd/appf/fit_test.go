package main

import (
	"context"
	"encoding/json"
	"math"
	"os"
	"regexp"
	"strings"
	"testing"
)

// noiseOnly has independent readings. Those of fourReadings have the mean 3 and the deviation √5.
const (
	noiseOnly = `state: [x]
parameters: {mean: 1, r: 30, idle: 1} # guesses
sensors: {gauge: {measures: {z: {value: mean + x, sd: r}}}}
prior: {mean: {x: 0}, sd: {x: 0}}
`
	fourReadings = "time,track,z\n1,a,0\n1,b,2\n2,a,4\n2,b,6\n"
)

func TestFitPrintsTheClosedFormAndKeepsTheFile(t *testing.T) {
	path := writeFile(t, "model.yaml", noiseOnly)
	var got struct {
		Parameters    map[string]float64
		Errors        map[string]*float64 `json:"standard_errors"`
		LogLikelihood float64             `json:"log_likelihood"`
		Findings      []struct{ Kind string }
	}
	output := succeed(t, fourReadings, "fit", path, "-", "--free", "mean,r=0:", "--free=idle", "--format=json", "--out", path)
	if err := json.Unmarshal([]byte(output), &got); err != nil {
		t.Fatal(err)
	}
	for i, pair := range [][2]float64{
		{got.Parameters["mean"], 3}, {got.Parameters["r"], math.Sqrt(5)}, {*got.Errors["mean"], math.Sqrt(5) / 2}, {got.LogLikelihood, -2 * (math.Log(10*math.Pi) + 1)},
	} {
		if math.Abs(pair[0]/pair[1]-1) > 0.02 || got.Errors["idle"] != nil || got.Findings[0].Kind != "undetermined" {
			t.Errorf("figure %d is not %v: %s", i, pair[1], output)
		}
	}
	written, _ := os.ReadFile(path)
	if numbers := regexp.MustCompile(`(mean|r): [0-9.]+`); numbers.ReplaceAllString(string(written), "") != numbers.ReplaceAllString(noiseOnly, "") {
		t.Errorf("more than the values changed:\n%s", written)
	}
	mustContain(t, string(written), "r: 2.23")
}

func TestFitSaysWhatIsWrong(t *testing.T) {
	path := writeFile(t, "model.yaml", noiseOnly)
	for flags, want := range map[string]string{
		"":                          "--free is missing: name some of the parameters, which are mean, r, idle",
		"--free r=5":                "the model holds the starting value",
		"--free r=3:1":              "must be less than the upper",
		"--free maen":               `"mean"`,
		"--free r --confidence 95":  "--confidence",
		"--free r --out no/such/it": "--out",
		"--free r --max-runs 3":     "did not converge",
	} {
		_, _, err := try(t, fourReadings, append([]string{"fit", path, "-"}, strings.Fields(flags)...)...)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", flags, err)
		}
	}
	if _, _, err := try(t, fourReadings+"0,a,1\n", "fit", path, "-", "--free=r"); err == nil || !strings.HasPrefix(err.Error(), "standard input: line 6: time goes back") {
		t.Error(err)
	}
}

func TestAnInterruptedJobSaysSo(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	root := newRootCommand()
	root.SetArgs([]string{"fit", writeFile(t, "model.yaml", noiseOnly), writeFile(t, "rows.csv", fourReadings), "--free=r"})
	if err := root.ExecuteContext(ctx); err == nil || err.Error() != "interrupted" {
		t.Error(err)
	}
}

// TestTheHowToOnFitting runs the page's commands on its files, and finds the output that it shows.
func TestTheHowToOnFitting(t *testing.T) {
	page, err := os.ReadFile("../../docs/noise.md")
	if err != nil {
		t.Fatal(err)
	}
	reference, err := os.ReadFile("../../docs/fitting.md")
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(t.TempDir())
	save := func(name, text string) {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	var output string
	for _, block := range regexp.MustCompile("(?ms)^```(yaml|sh|text)\n(.*?)^```").FindAllStringSubmatch(string(page), -1) {
		switch text := block[2]; block[1] {
		case "yaml":
			save(strings.Fields(text)[1], text)
		case "text":
			mustContain(t, output, text)
		default:
			for line := range strings.Lines(text) {
				command, file, redirected := strings.Cut(strings.TrimSpace(line), " > ")
				if output = succeed(t, "", strings.Fields(command)[1:]...); redirected {
					save(file, output)
				}
			}
		}
	}
	picture, _ := os.ReadFile("diagnosis.png")
	mustContain(t, string(picture[:min(len(picture), 4)]), "PNG")
	for _, flag := range regexp.MustCompile(`--[a-z-]+`).FindAllString(succeed(t, "", "fit", "--help")+succeed(t, "", "diagnose", "--help"), -1) {
		if !strings.Contains(succeed(t, "", "filter", "--help"), flag) {
			mustContain(t, string(reference), "`"+flag)
		}
	}
}
