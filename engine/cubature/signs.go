package cubature

import "math/bits"

// signArray returns rows of ±1, at least dim wide, that together with their negatives form an
// orthogonal array of strength 5: every five columns show every pattern equally often.
func signArray(dim int) [][]float64 {
	switch {
	case dim <= 6:
		return characters(4, []uint{0, 1, 2, 4, 8, 15})
	case dim <= 9:
		return characters(6, []uint{0, 1, 2, 4, 8, 15, 16, 32, 51})
	case dim <= 16:
		return nordstromRobinson()
	case dim <= 18:
		return characters(8, zetterberg())
	default:
		width := bits.Len(uint(dim - 1))
		return characters(2*width, bch(width))
	}
}

// characters evaluates every character of the group of width-bit words on a Sidon set, a set in
// which no four words sum to zero.
func characters(width int, sidon []uint) [][]float64 {
	rows := make([][]float64, 1<<width)
	for character := range rows {
		for _, word := range sidon {
			rows[character] = append(rows[character], sign(bits.OnesCount(uint(character)&word)))
		}
	}
	return rows
}

// bch returns the Sidon set (x, x³) over the field with 2^width elements.
func bch(width int) []uint {
	set := make([]uint, 1<<width)
	for x := range uint(len(set)) {
		set[x] = x<<width | fieldPower(x, 3, width)
	}
	return set
}

// zetterberg returns zero and the 17th roots of unity in the field with 256 elements.
func zetterberg() []uint {
	set := []uint{0}
	for i := range 17 {
		set = append(set, fieldPower(2, 15*i, 8))
	}
	return set
}

// nordstromRobinson returns the half of the Nordstrom-Robinson code that starts with +1.
// The code is the Gray image of the extended cyclic code 3 + x + 2x² + x³ over the integers mod 4.
func nordstromRobinson() [][]float64 {
	var rows [][]float64
	for message := range 256 {
		var word [8]int
		for shift := range 4 {
			digit := message >> (2 * shift) & 3
			for i, coefficient := range [4]int{3, 1, 2, 1} {
				word[shift+i] += digit * coefficient
			}
			word[7] += digit
		}
		var row []float64
		for _, symbol := range word {
			row = append(row, sign(symbol>>1), sign(symbol>>1^symbol))
		}
		if row[0] > 0 {
			rows = append(rows, row)
		}
	}
	return rows
}

// fieldPower returns x^exponent in the field with 2^width elements, for widths 5 to 8.
func fieldPower(x uint, exponent, width int) uint {
	primitive := [...]uint{5: 0x25, 6: 0x43, 7: 0x83, 8: 0x11D}[width]
	power := uint(1)
	for range exponent {
		power = carrylessProduct(power, x)
		for bits.Len(power) > width {
			power ^= primitive << (bits.Len(power) - 1 - width)
		}
	}
	return power
}

// carrylessProduct multiplies two polynomials over the field with two elements.
func carrylessProduct(a, b uint) (product uint) {
	for ; a != 0; a &= a - 1 {
		product ^= b << bits.TrailingZeros(a)
	}
	return product
}

// sign returns (−1)^n.
func sign(n int) float64 { return float64(1 - 2*(n&1)) }
