package record

import (
	"encoding/hex"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	appfv1 "github.com/appf/appf/proto/appf/v1"
)

func text(content string) proto.Message { return wrapperspb.String(content) }

func TestTheCanonicalEncodingIsFixed(t *testing.T) {
	request := &appfv1.CreateSessionRequest{
		SessionId: "s", RequestId: "r", AllowExisting: true, Options: &appfv1.Options{Method: 4, Seed: 300, Tests: []string{"b", "a"}},
		Source: &appfv1.CreateSessionRequest_Model{Model: &appfv1.Model{Parameters: map[string]float64{"q": 0, "p": 1}, LateWindowNanos: -1}},
	}
	const want = "0a0173" + "220b" + "0804" + "28ac02" + "320162" + "320161" + "3001" + "3a0172" + // The oneof comes last.
		"1227" + "1a0c0a017011000000000000f03f" + "1a0c0a0171110000000000000000" + "38ffffffffffffffffff01"
	if got := hex.EncodeToString(new(canonical).message(nil, request.ProtoReflect())); got != want {
		t.Fatalf("got  %s\nwant %s", got, want)
	}
}

// A newer client may reach an older server, and then retry at one that knows its fields.
func TestARequestWithAFieldFromTheFutureIsKnownByItsID(t *testing.T) {
	known := &appfv1.UpdateRequest{Observation: &appfv1.Observation{Values: map[string]float64{"z": 1}}}
	older := &appfv1.UpdateRequest{Observation: &appfv1.Observation{}}
	other := NewRequest("id", older)
	older.Observation.ProtoReflect().SetUnknown(protowire.AppendVarint(protowire.AppendTag(nil, 99, protowire.VarintType), 1))
	first, retry := NewRequest("id", older), NewRequest("id", known)
	if !retry.Repeats(first) || !first.Repeats(retry) || retry.Repeats(other) || NewRequest("another", known).Repeats(first) || (Request{}).Repeats(Request{}) {
		t.Fatal("the wrong requests count as retries")
	}
}
