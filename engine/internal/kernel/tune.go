package kernel

import (
	"os"
	"strconv"
)

func knob(name string, value float64) float64 {
	if s := os.Getenv(name); s != "" {
		value, _ = strconv.ParseFloat(s, 64)
	}
	return value
}

var (
	flowBound   = knob("FB", 15)
	sensorBound = knob("SB", 5)
	mergeBound  = knob("MB", 2)
	splitBound  = knob("PB", 0.3)
	stepBound   = knob("TB", 1)
	odeBound    = knob("OB", 0.1)
	blurIn      = knob("GI", 0.5)
	blurOut     = knob("GO", 0.1)
	blurMerge   = knob("GM", 0.1)
	slackMass   = knob("U0", 0.1)
	slackPower  = knob("AL", 0.5)
	narrowPower = knob("NP", 0.75)
	mergePower  = knob("BE", 0.5)
	growth      = knob("GR", 1.5)
	memoryCap   = knob("MC", 10)
	stagesKnob  = knob("ST", 3)
	squareKnob  = knob("SQ", 0.1)
	fallback    = knob("FA", 1)
	patchKnob   = knob("PS", 512)
	aimKnob     = knob("AIM", 0.6)
	debug       = knob("DEBUG", 0)
)
