package record

import (
	"encoding"
	"encoding/binary"
	"time"
)

// State is what changes in a session beside its filter.
type State struct {
	// Revision counts the changes since the session was created.
	Revision         uint64
	Created, Updated time.Time
	Ledger
}

// Encode frames the state and the filter's snapshot, reusing the memory of buffer.
func (s *State) Encode(buffer []byte, filter encoding.BinaryAppender) ([]byte, error) {
	frame := binary.AppendUvarint(beginFrame(buffer, kindState), s.Revision)
	frame = binary.AppendUvarint(frame, uint64(s.Created.UnixNano()))
	frame = binary.AppendUvarint(frame, uint64(s.Updated.UnixNano()))
	frame, err := filter.AppendBinary(s.appendStreams(s.appendRequests(frame)))
	return endFrame(frame), err
}

// DecodeState returns what Encode was given. The snapshot points into the frame.
func DecodeState(frame []byte) (state State, snapshot []byte, err error) {
	payload, err := openFrame(frame, kindState)
	if err != nil {
		return State{}, nil, err
	}
	r := &reader{rest: payload}
	state.Revision = r.number()
	state.Created = time.Unix(0, int64(r.number()))
	state.Updated = time.Unix(0, int64(r.number()))
	state.readRequests(r)
	state.readStreams(r)
	return state, r.rest, r.err
}

func (l *Ledger) appendRequests(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(l.requests)))
	for i := range l.requests {
		dst = append(dst, l.requests[i][:]...)
	}
	return appendReplies(dst, l.replies)
}

func (l *Ledger) readRequests(r *reader) {
	for range r.count(KeptRequests) {
		var request Request
		copy(request[:], r.take(len(request)))
		l.requests = append(l.requests, request)
	}
	l.replies = readReplies(r, len(l.requests))
}

func (l *Ledger) appendStreams(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(l.streams)))
	for _, s := range l.streams {
		dst = appendReplies(binary.AppendUvarint(appendBytes(dst, []byte(s.id)), s.last), s.replies)
	}
	return dst
}

func (l *Ledger) readStreams(r *reader) {
	for range r.count(KeptStreams) {
		s := stream{id: string(r.bytes()), last: r.number()}
		s.replies = readReplies(r, int(min(s.last, StreamWindow)))
		l.streams = append(l.streams, s)
	}
}

func appendReplies(dst []byte, replies [][]byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(replies)))
	for _, reply := range replies {
		dst = appendBytes(dst, reply)
	}
	return dst
}

func readReplies(r *reader, most int) (replies [][]byte) {
	for range r.count(most) {
		replies = append(replies, r.bytes())
	}
	return replies
}
