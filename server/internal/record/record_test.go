package record

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"
)

type snapshot []byte

func (s snapshot) AppendBinary(dst []byte) ([]byte, error) { return append(dst, s...), nil }

func reencode(t testing.TB, state *State) []byte {
	frame, err := state.Encode(nil, snapshot("filter"))
	if err != nil {
		t.Fatal(err)
	}
	decoded, rest, err := DecodeState(frame)
	if err != nil || string(rest) != "filter" || decoded.Summary != state.Summary || decoded.Creator != state.Creator {
		t.Fatalf("decoded %+v, %q, %v", decoded, rest, err)
	}
	*state = decoded
	return frame
}

func sampleExport(t testing.TB) []byte {
	state := State{Creator: NewRequest("c", text("")), Summary: Summary{
		Created: time.Unix(1, 2), Updated: time.Unix(3, 4), Revision: 5, Particles: 6, Refusals: 7, Time: -8, Started: true, LogLikelihood: -9.5,
	}}
	state.AddRequest(NewRequest("a", text("")), []byte("reply"))
	state.AddSequence("s", 0, []byte("first"))
	return EncodeExport(EncodeDefinition([]byte("model")), reencode(t, &state))
}

func TestEveryFlippedBitAndTruncationIsFound(t *testing.T) {
	frame := sampleExport(t)
	for bit := range 8 * len(frame) {
		flipped := bytes.Clone(frame)
		flipped[bit/8] ^= 1 << (bit % 8)
		for _, damaged := range [][]byte{flipped, frame[:bit/8]} {
			if _, _, err := DecodeExport(damaged); !errors.Is(err, ErrDamaged) {
				t.Fatalf("bit %d: %v", bit, err)
			}
		}
	}
}

func TestANewerFormatIsNotCalledDamaged(t *testing.T) {
	frame := beginFrame(nil, kindDefinition)
	frame[len(frame)-1]++
	if _, err := DecodeDefinition(endFrame(frame)); !errors.Is(err, ErrNewer) {
		t.Fatal(err)
	}
}

func TestRequestsAreRememberedAsPromised(t *testing.T) {
	const total = KeptRequests + 10
	request := func(i int) Request { return NewRequest(fmt.Sprint(i), text("content")) }
	state := State{Summary: Summary{Created: time.Unix(0, 0), Updated: time.Unix(0, 0)}}
	for i := range total {
		state.AddRequest(request(i), fmt.Append(nil, i))
	}
	reencode(t, &state)
	for i := range total + 1 {
		var wantReply []byte
		var want error
		if age := total - 1 - i; age >= 0 && age < KeptReplies {
			wantReply = fmt.Append(nil, i)
		} else if age >= 0 && age < KeptRequests {
			want = ErrForgotten
		}
		if reply, err := state.FindRequest(request(i)); !bytes.Equal(reply, wantReply) || !errors.Is(err, want) {
			t.Fatalf("request %d: got %q, %v, want %q, %v", i, reply, err, wantReply, want)
		}
	}
	if _, err := state.FindRequest(NewRequest(fmt.Sprint(total-1), text("other"))); !errors.Is(err, ErrReused) {
		t.Fatal(err)
	}
}

func TestEveryUnacknowledgedReplyCanBeReplayed(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	state := State{Summary: Summary{Created: time.Unix(0, 0), Updated: time.Unix(0, 0)}}
	var last, acknowledged [KeptStreams]uint64
	for range 3000 {
		s := min(random.IntN(4*KeptStreams), KeptStreams-1)
		id := fmt.Sprint(s)
		if random.IntN(150) == 0 || last[s]-acknowledged[s] == StreamWindow {
			acknowledged[s] += min(1+random.Uint64N(StreamWindow), last[s]-acknowledged[s])
			reencode(t, &state)
		}
		last[s]++
		state.AddSequence(id, acknowledged[s], fmt.Append(nil, s, last[s]))
		owed := acknowledged[s] + 1 + random.Uint64N(last[s]-acknowledged[s])
		if reply, err := state.FindSequence(id, owed); string(reply) != fmt.Sprint(s, owed) {
			t.Fatalf("stream %d, sequence %d: %q, %v", s, owed, reply, err)
		}
		for sequence, want := range map[uint64]error{acknowledged[s]: ErrForgotten, last[s] + 1: nil, last[s] + 2: ErrGap} {
			if reply, err := state.FindSequence(id, sequence); reply != nil || !errors.Is(err, want) {
				t.Fatalf("stream %d, sequence %d: %q, %v, want %v", s, sequence, reply, err, want)
			}
		}
	}
}

// The fuzzer's input is a payload, since it would never find a matching checksum.
func FuzzDecodeState(f *testing.F) {
	_, frame, _ := DecodeExport(sampleExport(f))
	payload, _, _ := openFrame(frame, kindState)
	f.Add(payload)
	f.Fuzz(func(t *testing.T, payload []byte) {
		state, _, err := DecodeState(endFrame(append(beginFrame(nil, kindState), payload...)))
		if err != nil {
			return
		}
		state.AddRequest(NewRequest("b", text("")), []byte("reply"))
		if _, err := state.FindSequence("s", state.LastSequence("s")+1); err == nil {
			state.AddSequence("s", 1, []byte("next"))
		}
		reencode(t, &state)
	})
}
