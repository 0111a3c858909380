package sessions

import (
	"runtime"
	"testing"

	"google.golang.org/protobuf/proto"

	appfv1 "github.com/appf/appf/proto/appf/v1"
)

func TestAShallowCopyKeepsEveryField(t *testing.T) {
	source := &appfv1.Model{
		State: []string{"x"}, Angles: map[string]appfv1.AngleUnit{"x": 1}, Parameters: map[string]float64{"q": 1}, Dynamics: &appfv1.Dynamics{},
		Sensors: []*appfv1.Sensor{{}}, Prior: &appfv1.Prior{}, LateWindowNanos: 1, Lost: &appfv1.LostRule{},
	}
	copied := withPrior(source, source.Prior)
	for fields, i := copied.ProtoReflect().Descriptor().Fields(), 0; i < fields.Len(); i++ {
		if !copied.ProtoReflect().Has(fields.Get(i)) {
			t.Errorf("the copy lacks %s", fields.Get(i).Name())
		}
	}
}

func TestModelsThatDifferInTheirPriorsShareTheirDynamicsWhileTheyLive(t *testing.T) {
	table := New(Config{})
	prepare := func(drift string, start float64) *Content {
		source := &appfv1.Model{
			State: []string{"x"}, Dynamics: &appfv1.Dynamics{Drift: map[string]string{"x": drift}},
			Prior: &appfv1.Prior{Mean: map[string]float64{"x": start}, TimeNanos: new(int64(start))},
		}
		c, err := table.Prepare(source, nil, 0)
		if err != nil || c.Filter.Particles().Mean[0][0] != start || c.Time != int64(start) || !proto.Equal(c.compiled.source(), source) {
			t.Fatalf("the session from %v is %+v, %v", start, c, err)
		}
		return c
	}
	prepare("x", 0)
	one, two, other := prepare("x", 1), prepare("x", 2), prepare("-x", 2)
	if one.Model().System() != two.Model().System() || two.Model().System() == other.Model().System() || one.Same(&two.Definition) {
		t.Fatal("the wrong models are shared")
	}
	runtime.GC()
	table.models.prune()
	if len(table.models.models) != 1 {
		t.Fatalf("%d families remain", len(table.models.models))
	}
	runtime.KeepAlive(two)
}
