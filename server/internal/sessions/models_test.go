package sessions

import (
	"runtime"
	"testing"

	"google.golang.org/protobuf/proto"

	appfv1 "github.com/appf/appf/proto/appf/v1"
)

func TestAShallowCopyKeepsEveryField(t *testing.T) {
	source := (&appfv1.Model{}).ProtoReflect()
	for fields, i := source.Descriptor().Fields(), 0; i < fields.Len(); i++ {
		switch field := fields.Get(i); {
		case field.IsList():
			list := source.Mutable(field).List()
			list.Append(list.NewElement())
		case field.IsMap():
			entries := source.Mutable(field).Map()
			entries.Set(field.MapKey().Default().MapKey(), entries.NewValue())
		case field.Message() != nil:
			source.Mutable(field)
		}
	}
	m := source.Interface().(*appfv1.Model)
	m.LateWindowNanos = 1
	if copied := withPrior(m, m.Prior); copied == m || !proto.Equal(copied, m) {
		t.Errorf("the copy of %v is %v", m, copied)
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
