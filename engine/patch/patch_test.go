package patch

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// grid returns points in [0, 1]ᵈ, both corners among them, that share prefixes of many lengths.
// Their coordinates are multiples of 2⁻⁵⁰, so that the digits are known exactly.
func grid(random *rand.Rand, dim, n int) [][]float64 {
	columns := make([][]float64, dim)
	for i := range columns {
		columns[i] = make([]float64, n)
		columns[i][1] = 1
	}
	for p := 2; p < n; p++ {
		like, keep := random.IntN(p), random.IntN(51)
		for _, column := range columns {
			digits := uint64(column[like]*(1<<50)) % (1 << 50)
			if random.IntN(dim) < 2 {
				digits ^= random.Uint64N(1 << (50 - keep))
			}
			column[p] = float64(digits) / (1 << 50)
		}
	}
	return columns
}

// interleave is the naive twin of the keys.
func interleave(columns [][]float64, p int) string {
	var digits strings.Builder
	for level := 51; level >= 0; level-- {
		for _, column := range columns {
			digits.WriteByte('0' + byte(min(uint64(column[p]*(1<<52)), 1<<52-1)>>level&1))
		}
	}
	return digits.String()
}

func TestOrderAndSplitsMatchInterleavedDigits(t *testing.T) {
	var o Order
	for _, dim := range []int{1, 2, 3, 4, 5, 7, 12, 16, 17, 32, 33, 70} {
		for _, n := range []int{2, 40, 300} {
			columns := grid(rand.New(rand.NewPCG(1, uint64(dim))), dim, n)
			if err := o.Sort(columns); err != nil {
				t.Fatal(err)
			}
			keys, want := make([]string, n), make([]int, n)
			for p := range n {
				keys[p], want[p] = interleave(columns, p), p
			}
			slices.SortStableFunc(want, func(p, q int) int { return strings.Compare(keys[p], keys[q]) })
			if !slices.Equal(o.Index(), want) {
				t.Fatalf("dim %d: got %v, want %v", dim, o.Index(), want)
			}
			slices.Sort(keys)
			checkSplits(t, &o, o.All(), keys)
		}
	}
}

func checkSplits(t *testing.T, o *Order, p Patch, keys []string) {
	first, last := keys[p.Lo], keys[p.Hi-1]
	left, right, ok := o.Split(p)
	if ok != (first != last) {
		t.Fatalf("Split(%v) reports %v", p, ok)
	}
	if !ok {
		return
	}
	digit := 0
	for first[digit] == last[digit] {
		digit++
	}
	if left.Lo != p.Lo || left.Hi != right.Lo || right.Hi != p.Hi || keys[left.Hi-1][digit] != '0' || keys[right.Lo][digit] != '1' {
		t.Fatalf("Split(%v) = %v, %v", p, left, right)
	}
	checkSplits(t, o, left, keys)
	checkSplits(t, o, right, keys)
}

func TestCoverAtAnyScaleAndOffset(t *testing.T) {
	for _, place := range [][2]float64{{1, 0}, {1, -1e9}, {1e-300, 0}, {1e-310, 0}, {1.5e308, 0}} {
		scale, random := place[0], rand.New(rand.NewPCG(1, 2))
		columns := [][]float64{make([]float64, 1000), make([]float64, 1000)}
		for _, column := range columns {
			for p := range column {
				column[p] = scale*(2*random.Float64()-1) + place[1]
			}
		}
		var o Order
		if err := o.Sort(columns); err != nil {
			t.Fatal(err)
		}
		// Cells of side 1/2 have radius 0.354, and those twice as long 0.559.
		patches, next := o.Cover(nil, o.All(), 0.36*scale), 0
		for _, p := range patches {
			for _, i := range o.Index()[p.Lo:p.Hi] {
				j := o.Index()[p.Lo]
				if distance := math.Hypot(columns[0][i]-columns[0][j], columns[1][i]-columns[1][j]); p.Lo != next || distance > 0.72*scale {
					t.Fatalf("%v: patch %v after %d spans %g", place, p, next, distance)
				}
			}
			next = p.Hi
		}
		if len(patches) != 16 || next != 1000 {
			t.Errorf("%v: %d patches of %d points", place, len(patches), next)
		}
	}
}

func TestEmptyAndEqualPoints(t *testing.T) {
	var o Order
	for n, want := range []int{0, 1, 1, 1} {
		if err := o.Sort([][]float64{slices.Repeat([]float64{7}, n)}); err != nil || len(o.Cover(nil, o.All(), -1)) != want {
			t.Errorf("%d points: error %v, patches %v", n, err, o.Cover(nil, o.All(), -1))
		}
	}
}

func TestBadInputIsNamed(t *testing.T) {
	for _, test := range []struct {
		columns [][]float64
		want    string
	}{
		{nil, "no coordinates"},
		{[][]float64{{1, 2}, {1}}, "column 1 has 1 entries"},
		{[][]float64{{1, 2}, {1, math.NaN()}}, "column 1 holds NaN"},
		{[][]float64{{math.Inf(1)}}, "column 0 holds NaN or an infinity"},
	} {
		var o Order
		if err := o.Sort(test.columns); err == nil || !strings.Contains(err.Error(), test.want) || o.All().Len() != 0 {
			t.Errorf("got %v, want %q", err, test.want)
		}
	}
}

func BenchmarkSort(b *testing.B) {
	for _, n := range []int{100, 2000, 100_000} {
		b.Run(fmt.Sprint("points=", n), func(b *testing.B) {
			columns := make([][]float64, 3)
			for i := range 3 * n {
				columns[i%3] = append(columns[i%3], rand.NormFloat64())
			}
			var o Order
			for b.Loop() {
				if err := o.Sort(columns); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
