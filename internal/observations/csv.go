package observations

import (
	"bufio"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
)

// maxTitleLines is how many lines of text may stand above the header.
const maxTitleLines = 100

// csvSource reads delimited text under a header.
type csvSource struct {
	reader     *csv.Reader
	headerLine int
	header     []string
	columns    []*column
}

// newCSVSource takes as the header the first line with a time column, starting from line,
// which is line number lineNumber and has been read already.
func newCSVSource(text *bufio.Reader, line string, lineNumber int, names *namer) (*csvSource, error) {
	first := line
	for range maxTitleLines {
		if delimiter, header := splitHeader(line, names); header != nil {
			columns, err := names.resolveHeader(header)
			if err != nil {
				return nil, fmt.Errorf("line %d: %w", lineNumber, err)
			}
			return &csvSource{newCSVReader(text, delimiter), lineNumber, header, columns}, nil
		}
		var err error
		if line, err = readLine(text); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		lineNumber++
	}
	return nil, fmt.Errorf("no header with a column named time was found; the file starts with %.60q. "+
		"If that column has another name, use --rename NAME=time", first)
}

func newCSVReader(text io.Reader, delimiter rune) *csv.Reader {
	reader := csv.NewReader(text)
	reader.Comma = delimiter
	reader.FieldsPerRecord, reader.ReuseRecord, reader.LazyQuotes = -1, true, true
	reader.TrimLeadingSpace = delimiter != '\t'
	return reader
}

// splitHeader returns the delimiter under which the line has a time column, and the names,
// or nil. A header may be commented out, as NumPy writes it. Spaces delimit only if no title
// could read so: the line must name nothing but known columns.
func splitHeader(line string, names *namer) (rune, []string) {
	line, commented := strings.CutPrefix(line, "#")
	unknown := func(name string) bool { return name != "" && !names.knows(trim(name)) }
	for _, delimiter := range ",;\t| " {
		header, err := newCSVReader(strings.NewReader(line), delimiter).Read()
		if err != nil || delimiter == ' ' && slices.ContainsFunc(header, unknown) {
			continue
		}
		for i := range header {
			header[i] = trim(header[i])
		}
		known := slices.DeleteFunc(slices.Clone(header), unknown)
		if slices.ContainsFunc(header, names.isTime) && (!commented || len(known) > 1) {
			return delimiter, header
		}
	}
	return 0, nil
}

// trim removes white space and the invisible characters that copying and pasting leave.
func trim(cell string) string {
	if cell == "" || cell[0]-'!' <= '~'-'!' && cell[len(cell)-1]-'!' <= '~'-'!' {
		return cell
	}
	return strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' })
}

func (s *csvSource) customaryMark() byte {
	if s.reader.Comma == ';' {
		return ','
	}
	return '.'
}

// next skips empty rows, comments, and the header's repeats in files that were joined.
func (s *csvSource) next(cells []cell) record {
	for {
		fields, err := s.reader.Read()
		if err != nil {
			return record{err: err}
		}
		line, _ := s.reader.FieldPos(0)
		line += s.headerLine
		for i := range fields {
			fields[i] = trim(fields[i])
		}
		if slices.ContainsFunc(fields, isFilled) && !slices.Equal(fields, s.header) && !s.isComment(fields) {
			cells, err = s.appendCells(cells, fields)
			return record{line: line, cells: cells, err: err}
		}
	}
}

// isComment tells a comment, or a row that is commented out, from a row that starts with
// a track such as #3 or a spreadsheet's #DIV/0!.
func (s *csvSource) isComment(fields []string) bool {
	rest, marked := strings.CutPrefix(fields[0], "#")
	if !marked || slices.ContainsFunc(fields, func(field string) bool { return strings.Contains(field, "\n") }) {
		return false
	}
	spreadsheetError := rest != "" && 'A' <= rest[0] && rest[0] <= 'Z' && rest == strings.ToUpper(rest)
	return len(fields) != len(s.header) || rest == "" || rest[0] == ' ' || s.columns[0].numeric() && !spreadsheetError
}

func isFilled(field string) bool { return field != "" }

// appendCells refuses a row that is too long or too short, since its values may have slid
// into the wrong columns or been cut off.
func (s *csvSource) appendCells(cells []cell, fields []string) ([]cell, error) {
	width := min(len(fields), len(s.columns))
	if slices.ContainsFunc(fields[width:], isFilled) {
		return nil, fmt.Errorf("%d cells stand under a header of %d; is a delimiter inside a value, such as a decimal comma?", len(fields), len(s.header))
	}
	if slices.ContainsFunc(s.header[width:], isFilled) {
		return nil, fmt.Errorf("%d cells stand under a header of %d; write a missing value as an empty cell", len(fields), len(s.header))
	}
	for i, field := range fields[:width] {
		if strings.Contains(field, "\n") && s.swallowsRow(field) {
			return nil, errors.New("a quotation mark is not closed")
		}
		if field != "" && s.columns[i].role != ignoredRole {
			cells = append(cells, cell{s.columns[i], field})
		}
	}
	return cells, nil
}

// swallowsRow reports whether a quoted cell holds a line as wide as a row.
func (s *csvSource) swallowsRow(field string) bool {
	return slices.ContainsFunc(strings.Split(field, "\n")[1:], func(line string) bool {
		return strings.Count(line, string(s.reader.Comma)) >= len(s.header)-1
	})
}
