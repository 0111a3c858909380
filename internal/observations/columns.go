package observations

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/appf/appf/engine/model"
)

type role int

const (
	ignoredRole role = iota
	timeRole
	trackRole
	sensorRole
	measureRole
	parameterRole
	noiseRole
	covarianceRole
)

// A column is what one name in a file means.
type column struct {
	name    string // as the model spells it
	role    role
	measure string
	sensors []string // those that have the measure; more than one needs a sensor column
	order   []string // the sensor's measures, for a covariance
}

func (c *column) numeric() bool { return c.role == timeRole || c.role >= measureRole }

// sameTarget reports whether two columns could give the same value twice.
func (c *column) sameTarget(other *column) bool {
	if c.role != other.role || c.role == ignoredRole {
		return false
	}
	return c == other || c.measure != "" && c.measure == other.measure && slices.Equal(c.sensors, other.sensors)
}

// namer finds the columns that a file's names mean.
type namer struct {
	options Options
	known   []*column // where two share a name, the first wins
	ignored column
	seen    map[*column]bool
	noted   map[string]bool
}

func newNamer(spec *model.Spec, options Options) *namer {
	n := &namer{options: options, seen: map[*column]bool{}, noted: map[string]bool{}}
	n.known = append(n.known, &column{name: "time", role: timeRole})
	for _, sensor := range spec.Sensors {
		for _, measure := range MeasureNames(sensor) {
			n.addMeasure(measure, sensor.Name, measure)
			n.addMeasure(sensor.Name+"."+measure, sensor.Name, measure)
		}
	}
	measures := n.known[1:]
	for _, parameter := range spec.Parameters {
		n.known = append(n.known, &column{name: parameter.Name, role: parameterRole})
	}
	for _, sensor := range spec.Sensors {
		n.known = append(n.known, &column{
			name: sensor.Name + ".covariance", role: covarianceRole, sensors: []string{sensor.Name}, order: MeasureNames(sensor),
		})
	}
	for _, c := range measures {
		n.known = append(n.known, &column{name: c.name + ".sd", role: noiseRole, measure: c.measure, sensors: c.sensors})
	}
	n.known = append(n.known, &column{name: "track", role: trackRole}, &column{name: "sensor", role: sensorRole})
	return n
}

// MeasureNames returns the names under which a sensor's values arrive.
func MeasureNames(sensor model.Sensor) []string {
	names := slices.Clone(sensor.Readings)
	for _, measure := range sensor.Measures {
		names = append(names, measure.Name)
	}
	return names
}

// MeasureColumns returns the shortest name that a file can give each measure of each sensor,
// in the model's order.
func MeasureColumns(spec *model.Spec) (columns []string) {
	n := newNamer(spec, Options{})
	for _, sensor := range spec.Sensors {
		for _, name := range MeasureNames(sensor) {
			if len(n.exact(name).sensors) != 1 {
				name = sensor.Name + "." + name
			}
			columns = append(columns, name)
		}
	}
	return columns
}

func (n *namer) addMeasure(name, sensor, measure string) {
	if shared := n.exact(name); shared != nil && shared.role == measureRole {
		shared.sensors = append(shared.sensors, sensor)
		return
	}
	n.known = append(n.known, &column{name: name, role: measureRole, measure: measure, sensors: []string{sensor}})
}

func (n *namer) exact(name string) *column {
	if i := slices.IndexFunc(n.known, func(c *column) bool { return c.name == name }); i >= 0 {
		return n.known[i]
	}
	return nil
}

// fold makes letter case and the separators between words irrelevant.
func fold(name string) string {
	return strings.Join(strings.FieldsFunc(strings.ToLower(name), func(r rune) bool {
		return unicode.IsSpace(r) || r == '_' || r == '-' || r == '.'
	}), "_")
}

// matches returns the columns that a name may mean: one spelt exactly so, else all that
// fold to it.
func (n *namer) matches(name string) (found []*column) {
	if name == "" || slices.Contains(n.options.Ignore, name) {
		return []*column{&n.ignored}
	}
	if renamed, ok := n.options.Rename[name]; ok {
		name = renamed
	}
	if c := n.exact(name); c != nil {
		return []*column{c}
	}
	for _, c := range n.known {
		if fold(c.name) == fold(name) && n.exact(c.name) == c {
			found = append(found, c)
		}
	}
	return found
}

func (n *namer) knows(name string) bool { return len(n.matches(name)) > 0 }

func (n *namer) isTime(name string) bool { return slices.Contains(n.matches(name), n.known[0]) }

// resolve returns the column of each name. An unknown name is ignored with a note, unless it
// looks like a misspelling.
func (n *namer) resolve(names []string) ([]*column, error) {
	columns := make([]*column, len(names))
	var unknown []string
	for i, name := range names {
		found := n.matches(name)
		switch {
		case !utf8.ValidString(name) && len(found) == 0 && slices.ContainsFunc(n.known, isNotASCII):
			return nil, errNotUTF8(name)
		case len(found) > 1:
			return nil, fmt.Errorf("column %q may mean %q or %q: spell it exactly", name, found[0].name, found[1].name)
		case len(found) == 0:
			columns[i], unknown = &n.ignored, append(unknown, name)
			continue
		}
		if twin := slices.IndexFunc(columns[:i], found[0].sameTarget); twin >= 0 {
			return nil, fmt.Errorf("columns %q and %q both give %s", names[twin], name, found[0].name)
		}
		columns[i], n.seen[found[0]] = found[0], true
	}
	return columns, n.admitUnknown(unknown)
}

// resolveHeader is resolve for names that are all that the file will ever have.
func (n *namer) resolveHeader(names []string) ([]*column, error) {
	columns, err := n.resolve(names)
	if err != nil {
		return nil, err
	}
	absent := n.absentMeasures()
	hasMeasure := slices.ContainsFunc(columns, func(c *column) bool { return c.role == measureRole })
	if len(absent) > 0 && len(n.noted) > 0 && !hasMeasure {
		return nil, fmt.Errorf("no column is one of the model's measures (%s): use --rename NAME=MEASURE, "+
			"or --ignore NAME to predict only", strings.Join(absent, ", "))
	}
	if len(absent) > 0 && len(n.noted) == 0 {
		n.options.note("measures without a column: " + strings.Join(absent, ", "))
	}
	return columns, nil
}

func (n *namer) admitUnknown(names []string) error {
	var fresh []string
	for _, name := range names {
		if renamed, ok := n.options.Rename[name]; ok {
			return fmt.Errorf("--rename %s=%s: the model has no measure or parameter %q", name, renamed, renamed)
		}
		if n.noted[name] {
			continue
		}
		for _, c := range n.known {
			if c.role < noiseRole && !n.wasSeen(c) && resembles(name, c.name) {
				return fmt.Errorf("column %q is unknown: did you mean %q? Use --rename %q or --ignore %q", name, c.name, name+"="+c.name, name)
			}
		}
		n.noted[name], fresh = true, append(fresh, fmt.Sprintf("%q", name))
	}
	if len(fresh) > 0 {
		note := "ignoring columns that the model does not name: " + strings.Join(fresh, ", ")
		if absent := n.absentMeasures(); len(absent) > 0 {
			note += "; measures without a column: " + strings.Join(absent, ", ")
		}
		n.options.note(note)
	}
	return nil
}

// wasSeen reports whether the file has given the column under any of its names.
func (n *namer) wasSeen(c *column) bool {
	for seen := range n.seen {
		if seen == c || seen.role == c.role && c.role == measureRole && seen.measure == c.measure &&
			slices.ContainsFunc(c.sensors, func(sensor string) bool { return slices.Contains(seen.sensors, sensor) }) {
			return true
		}
	}
	return false
}

func (n *namer) absentMeasures() (names []string) {
	for _, c := range n.known {
		if c.role == measureRole && c.name == c.measure && !n.wasSeen(c) {
			names = append(names, c.name)
		}
	}
	return names
}

func isNotASCII(c *column) bool { return utf8.RuneCountInString(c.name) != len(c.name) }

func errNotUTF8(text string) error {
	return fmt.Errorf("%.60q is not UTF-8: name the file's code page, as in --encoding windows-1252", text)
}
