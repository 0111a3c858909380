package model

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Time is an instant or a span, in billionths of the model's unit: nanoseconds, when the unit
// is the second. It covers ±9.2e9 units, which as dates are the years 1678 to 2261.
type Time int64

// Unit is one unit of the model's time.
const Unit Time = 1e9

// ParseTime reads a decimal number, or an ISO 8601 date with or without a time of day. A date
// counts seconds from 1970, in UTC if it has no zone. Digits beyond the ninth decimal are rounded.
func ParseTime(text string) (Time, error) {
	text = strings.TrimSpace(text)
	if digits, exponent, ok := splitDecimal(text); ok {
		return decimalTime(text, digits, exponent)
	}
	canonical := strings.Replace(strings.ToUpper(text), " ", "T", 1)
	for _, layout := range [...]string{
		"2006-01-02T15:04:05", time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07",
		"2006-01-02T15:04:05 Z07:00", "2006-01-02T15:04:05 Z0700", "2006-01-02T15:04:05 UTC",
		"2006-01-02T15:04", "2006-01-02T15:04Z07:00", time.DateOnly,
	} {
		if date, err := time.Parse(layout, canonical); err == nil {
			return DateTime(date)
		}
	}
	return 0, fmt.Errorf("%.40q is neither a number nor a date like 2024-01-31 13:02:11.5", text)
}

// DateTime returns the seconds from 1970 to a date.
func DateTime(date time.Time) (Time, error) {
	if nanoseconds := date.UnixNano(); time.Unix(0, nanoseconds).Equal(date) {
		return Time(nanoseconds), nil
	}
	return 0, fmt.Errorf("the date %s is outside the years 1678 to 2261", date.Format(time.DateOnly))
}

// FloatTime returns the time that the shortest decimal form of units spells.
func FloatTime(units float64) (Time, error) {
	return ParseTime(strconv.FormatFloat(units, 'e', -1, 64))
}

// Float returns t in the model's unit, rounded.
func (t Time) Float() float64 { return t.Since(0) }

// Since returns t − earlier in the model's unit. It rounds only the difference, and cannot overflow.
func (t Time) Since(earlier Time) float64 {
	if t < earlier {
		return -earlier.Since(t)
	}
	span := uint64(t) - uint64(earlier)
	if span < 1<<53 {
		return float64(span) / 1e9
	}
	return float64(span/1e9) + float64(span%1e9)/1e9
}

// String returns t exactly, as a decimal number with no trailing zeros.
func (t Time) String() string {
	var buffer [24]byte
	text, size := buffer[:0], uint64(t)
	if t < 0 {
		text, size = append(text, '-'), -size
	}
	text = strconv.AppendUint(text, size/1e9, 10)
	if size%1e9 == 0 {
		return string(text)
	}
	point := len(text)
	text = strconv.AppendUint(text, 1e9+size%1e9, 10)
	text[point] = '.'
	return strings.TrimRight(string(text), "0")
}

// splitDecimal writes the magnitude of a decimal number as digits × 10^exponent.
func splitDecimal(text string) (digits string, exponent int, ok bool) {
	if text != "" && (text[0] == '-' || text[0] == '+') {
		text = text[1:]
	}
	if at := strings.IndexAny(text, "eE"); at >= 0 {
		power, err := strconv.ParseInt(text[at+1:], 10, 16)
		if err != nil {
			return "", 0, false
		}
		text, exponent = text[:at], int(power)
	}
	whole, fraction, _ := strings.Cut(text, ".")
	digits = whole + fraction
	ok = digits != "" && !strings.ContainsFunc(digits, func(r rune) bool { return r < '0' || r > '9' })
	return strings.TrimLeft(digits, "0"), exponent - len(fraction), ok
}

func decimalTime(text, digits string, exponent int) (Time, error) {
	kept := len(digits) + exponent + 9
	if digits == "" || kept < 0 {
		return 0, nil
	}
	var size uint64
	for i := range min(kept, 19) {
		size *= 10
		if i < len(digits) {
			size += uint64(digits[i] - '0')
		}
	}
	if kept < len(digits) && digits[kept] >= '5' {
		size++
	}
	if kept > 19 || size > math.MaxInt64 {
		return 0, fmt.Errorf("the time %.40s is beyond ±9.2e9: use a larger unit, such as seconds for milliseconds", text)
	}
	if text[0] == '-' {
		return -Time(size), nil
	}
	return Time(size), nil
}
