package observations

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// maxLineBytes bounds the memory that a file without line breaks can take.
const maxLineBytes = 16 << 20

// decode returns input as UTF-8 with every line ending in "\n". A byte-order mark
// overrides the named encoding. Without either, bytes that are not UTF-8 pass unchanged,
// so that they are refused only in the cells that matter.
func decode(input io.Reader, name string) (*bufio.Reader, error) {
	raw := bufio.NewReader(input)
	start, err := raw.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if bytes.HasPrefix(start, []byte("PK\x03\x04")) || bytes.HasPrefix(start, []byte("\xd0\xcf\x11\xe0")) {
		return nil, errors.New("this is a workbook or an archive, not text: save it as CSV")
	}
	if bytes.HasPrefix(start, []byte("\x1f\x8b")) {
		return nil, errors.New("this is a gzip file: decompress it, or pipe it in with gzip -dc")
	}
	found := detectEncoding(start)
	if found == nil && name != "" {
		if found, err = htmlindex.Get(name); err != nil {
			return nil, fmt.Errorf("--encoding: %q is not a known encoding, such as windows-1252 or shift_jis", name)
		}
	}
	var text io.Reader = raw
	if found != nil {
		text = found.NewDecoder().Reader(raw)
	}
	return bufio.NewReaderSize(&newlines{text: text}, 32<<10), nil
}

// detectEncoding recognises byte-order marks, and UTF-16 by the zero bytes of its ASCII.
func detectEncoding(start []byte) encoding.Encoding {
	has := func(prefix string) bool { return bytes.HasPrefix(start, []byte(prefix)) }
	switch {
	case has("\xef\xbb\xbf"):
		return unicode.UTF8BOM
	case has("\xff\xfe\x00\x00"), has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case has("\xff\xfe"), has("\xfe\xff"), len(start) == 4 && start[1] == 0 && start[3] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case len(start) == 4 && start[0] == 0 && start[2] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

// newlines turns "\r\n" and "\r" into "\n" without waiting for the byte after "\r", drops
// the end-of-file mark of DOS, and fails on a line longer than maxLineBytes.
type newlines struct {
	text        io.Reader
	afterReturn bool
	lineBytes   int
}

func (n *newlines) Read(buffer []byte) (int, error) {
	if n.lineBytes > maxLineBytes {
		return 0, fmt.Errorf("a line is longer than %d MiB", maxLineBytes>>20)
	}
	count, err := n.text.Read(buffer)
	kept := buffer[:0]
	for _, b := range buffer[:count] {
		skip := b == '\n' && n.afterReturn || b == 0x1a
		n.afterReturn = b == '\r'
		switch {
		case skip:
		case b == '\r' || b == '\n':
			kept, n.lineBytes = append(kept, '\n'), 0
		default:
			kept = append(kept, b)
			n.lineBytes++
		}
	}
	return len(kept), err
}

// readLine returns the next line without its ending, or io.EOF when there is none.
func readLine(text *bufio.Reader) (string, error) {
	line, err := text.ReadString('\n')
	if err == nil {
		return line[:len(line)-1], nil
	}
	if errors.Is(err, io.EOF) && line != "" {
		return line, nil
	}
	return "", err
}
