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
	flowBound    = knob("FB", 3)
	sensorBound  = knob("SB", 3)
	mergeBound   = knob("MB", 1.5)
	splitBound   = knob("PB", 0.3)
	stepBound    = knob("TB", 0.15)
	odeBound     = knob("OB", 0.1)
	blurIn       = knob("GI", 0.03)
	blurOut      = knob("GO", 0.003)
	blurMerge    = knob("GM", 0.01)
	slackMass    = knob("U0", 0.3)
	slackPower   = knob("AL", 0.5)
	narrowPower  = knob("NP", 0.75)
	mergePower   = knob("BE", 0.5)
	growth       = knob("GR", 1.5)
	memoryCap    = knob("MC", 10)
	stagesKnob   = knob("ST", 3)
	squareKnob   = knob("SQ", 0.1)
	fallback     = knob("FA", 1)
	patchKnob    = knob("PS", 512)
	aimKnob      = knob("AIM", 0.7)
	radiusKnob   = knob("RK", 4)
	leastKnob    = knob("LN", 0.6)
	ownMerge     = knob("OM", 0)
	ownFlow      = knob("OF", 0.03)
	aheadKnob    = knob("AH", 0.7)
	lookKnob     = knob("LK", 0)
	lookFloor    = knob("LF", 1e-4)
	lookTemper   = knob("LT", 0.8)
	memKnob      = knob("MK", 1)
	capKnob      = knob("CK", 2)
	aheadMerge   = knob("AM", 0.3)
	diffBound    = knob("DB", 1.5)
	crowdFlow    = knob("CF", 0.4)
	crowdMerge   = knob("CM", 0.25)
	crowdSensor  = knob("CS", 0.05)
	crowdWorst   = knob("CW", 0.25)
	crowdCap     = knob("CC", 3000)
	foldKnob     = knob("FK", 0.2)
	sensorMemory = knob("SM", 10)
	persistKnob  = knob("PK", 1)
	temperKnob   = knob("TK", 1.5)
	temperShare  = knob("TS", 0.5)
	doubtKnob    = knob("DK", 3)
	foldNarrow   = knob("FN", 0.3)
	squareSensor = knob("SS", 0.2)
	mostKnob     = knob("MN", 0.03)
	flowWorst    = knob("FW", 10)
	caraKnob     = knob("CA", 0)
	floorKnob    = knob("AF", 0.15)
	floorMerge   = knob("AG", 0.03)
	crowdStep    = knob("CT", 0.15)
	crowdSplit   = knob("CP", 0.25)
	debug        = knob("DEBUG", 0)
)
