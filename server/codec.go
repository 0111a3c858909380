package server

import (
	"fmt"

	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"

	"github.com/appf/appf/server/internal/fault"
)

// inbound carries a request through gRPC's receive. An error from a codec would reach the client
// as INTERNAL, and gRPC's own refusal of a large message cannot name the flag, so both go here.
type inbound struct {
	request any
	limit   int
	err     error
}

// codec is the protobuf codec, extended to *inbound.
type codec struct{ encoding.CodecV2 }

func (c codec) Unmarshal(data mem.BufferSlice, v any) error {
	in, ok := v.(*inbound)
	if !ok {
		return c.CodecV2.Unmarshal(data, v)
	}
	if size := data.Len(); size > in.limit {
		in.err = &fault.LimitError{Flag: "max-message-size", Message: fmt.Sprintf("the request's %d bytes pass the limit of %d", size, in.limit)}
	} else if err := c.CodecV2.Unmarshal(data, in.request); err != nil {
		in.err = fault.Invalid("request", "%v", err)
	}
	return nil
}
