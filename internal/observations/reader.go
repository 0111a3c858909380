// Package observations reads observation files, CSV or JSON Lines, as people save them.
// What has one meaning is read; what may have two is refused, with its line and the remedy.
package observations

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/appf/appf/engine/model"
	appfv1 "github.com/appf/appf/proto/appf/v1"
)

// Options settle what a file leaves open. The zero value detects what can be detected.
// Errors name the fields by their command-line flags.
type Options struct {
	// Encoding is a WHATWG label, such as windows-1252, for a file without a byte-order mark.
	Encoding string
	// Decimal is "point" or "comma".
	Decimal string
	// DateOrder is "dmy", "mdy" or "ymd".
	DateOrder string
	// Rename maps the file's names to the model's.
	Rename map[string]string
	// Ignore lists names of the file to pass over.
	Ignore []string
	// Live says that the input may pause, so that waiting for later rows deserves a note.
	Live bool
	// Note, if set, receives remarks for the user.
	Note func(string)
}

func (o Options) note(text string) {
	if o.Note != nil {
		o.Note(text)
	}
}

// A Row is one observation, and belongs to the caller.
type Row struct {
	Line int
	// Track is empty in every row of a file, or in none.
	Track string
	// Dated says that the time was a date. It is the same in every row of a file.
	Dated       bool
	Observation *appfv1.Observation
}

// A cell is text that is not empty, under a column that is not ignored.
type cell struct {
	column *column
	text   string
}

// A record is a row's cells, or the error that ends the file. Its line may then be zero.
type record struct {
	line  int
	cells []cell
	err   error
}

type source interface {
	// next appends to cells. It reads no further than the end of the record.
	next(cells []cell) record
	// customaryMark is the decimal mark that goes with the file's syntax.
	customaryMark() byte
}

// A Reader returns each row as soon as its line has arrived, unless a number or a date in it
// is ambiguous: then it first looks for a later one that is not.
type Reader struct {
	source  source
	options Options
	current record
	ahead   []record
	first   *Row

	mark              byte // the decimal mark, once known
	dateOrder, layout string
	readings          []reading
}

// NewReader reads up to the header. The spec must have its presets expanded.
func NewReader(input io.Reader, spec *model.Spec, options Options) (*Reader, error) {
	r := &Reader{options: options, dateOrder: options.DateOrder}
	var ok bool
	if r.mark, ok = map[string]byte{"": 0, "point": '.', "comma": ','}[options.Decimal]; !ok {
		return nil, fmt.Errorf("--decimal: %q is neither point nor comma", options.Decimal)
	}
	if !map[string]bool{"": true, "dmy": true, "mdy": true, "ymd": true}[options.DateOrder] {
		return nil, fmt.Errorf("--date-order: %q is not dmy, mdy or ymd", options.DateOrder)
	}
	text, err := decode(input, options.Encoding)
	if err != nil {
		return nil, err
	}
	if r.source, err = newSource(text, newNamer(spec, options)); err != nil {
		return nil, err
	}
	return r, nil
}

func newSource(text *bufio.Reader, names *namer) (source, error) {
	for number := 1; ; number++ {
		line, err := readLine(text)
		switch start := trim(line); {
		case errors.Is(err, io.EOF):
			return nil, errors.New("the file is empty")
		case err != nil:
			return nil, err
		case start == "[" || strings.HasPrefix(start, "[{"):
			return nil, fmt.Errorf("line %d: this is a JSON array; write one object a line, as jq -c '.[]' does", number)
		case strings.HasPrefix(start, "{"):
			return &jsonSource{text: text, names: names, line: number, pending: start}, nil
		case start != "":
			return newCSVSource(text, strings.TrimLeft(line, "\ufeff"), number, names)
		}
	}
}

// Read returns the next row, or io.EOF after the last. It must not be called after an error.
func (r *Reader) Read() (Row, error) {
	if len(r.ahead) > 0 {
		r.current, r.ahead = r.ahead[0], r.ahead[1:]
	} else {
		r.current = r.source.next(r.current.cells[:0])
	}
	row, err := Row{Line: r.current.line}, r.current.err
	if err == nil {
		err = r.fill(&row)
	}
	if err != nil && row.Line > 0 {
		return Row{}, fmt.Errorf("line %d: %w", row.Line, err)
	}
	return row, err
}

// maxLookAhead bounds the rows that wait while an ambiguity is settled.
const maxLookAhead = 100_000

// lookAhead offers the cells of this row and later ones to settles, until it returns true.
func (r *Reader) lookAhead(ambiguous, flag string, settles func(cell) bool) {
	next := r.current
	for i := 0; next.err == nil && i < maxLookAhead; i++ {
		for _, c := range next.cells {
			if settles(c) {
				return
			}
		}
		if i == 0 && r.options.Live {
			r.options.note(fmt.Sprintf("line %d: %q is ambiguous; waiting for a row that is not (%s avoids the wait)", next.line, ambiguous, flag))
		}
		if i == len(r.ahead) {
			r.ahead = append(r.ahead, r.source.next(nil))
		}
		next = r.ahead[i]
	}
}
