package sessions

import (
	"runtime"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/appf/appf/engine"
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
		if err != nil || c.Filter.(*engine.Filter).Particles().Mean[0][0] != start || c.Time != int64(start) || !proto.Equal(c.compiled.source(), source) {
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
	if len(table.models.families.values) != 1 {
		t.Fatalf("%d families remain", len(table.models.families.values))
	}
	runtime.KeepAlive(two)
}

func TestModelsShareATableWhateverElseDiffers(t *testing.T) {
	table := New(Config{})
	prepare := func(drift string, last float64) *Content {
		c, err := table.Prepare(&appfv1.Model{
			State: []string{"x"}, Dynamics: &appfv1.Dynamics{Drift: map[string]string{"x": drift}}, Prior: &appfv1.Prior{Mean: map[string]float64{"x": 0}},
			Tables: []*appfv1.Table{{Name: "f", Axes: []*appfv1.TableAxis{{Step: 1, Count: 3}}, Values: []float64{1, 2, last}}},
		}, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		return c
	}
	values := func(c *Content) []float64 { return c.Model().Spec().Tables[0].Values }
	first, second, other := prepare("f(x)", 3), prepare("-f(x)", 3), prepare("-f(x)", 4)
	export, err := first.Export()
	if err != nil {
		t.Fatal(err)
	}
	restored, err := table.Import(export)
	if err != nil || &values(second)[0] != &values(first)[0] || &values(restored)[0] != &values(first)[0] || values(other)[2] != 4 {
		t.Fatalf("the wrong tables are shared, or %v", err)
	}
	runtime.GC()
	table.models.prune()
	if len(table.models.tables.values) != 1 {
		t.Fatalf("%d tables remain", len(table.models.tables.values))
	}
	runtime.KeepAlive(first)
}
