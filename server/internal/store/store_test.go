package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// testStore is the suite that every store passes. Each call of open opens the same data.
func testStore(t *testing.T, open func() (Store, error)) {
	for _, test := range []struct {
		name string
		run  func(*testing.T, Store)
	}{
		{"swaps", testSwaps}, {"one winner", testOneWinner}, {"lists", testLists}, {"text", testText}, {"sweeps", testSweeps},
		{"sizes", testSizes},
		{"writes", func(t *testing.T, s Store) { put(t, s, Key{"o", "lasting"}, 0, sample(7)) }},
		{"reopens", func(t *testing.T, s Store) { expect(t, s, Key{"o", "lasting"}, sample(7)) }},
	} {
		t.Run(test.name, func(t *testing.T) {
			s, err := open()
			is(t, err, nil)
			defer func() { is(t, s.Close(), nil) }()
			is(t, s.Ping(t.Context()), nil)
			test.run(t, s)
		})
	}
}

func sample(version int64) Record {
	return Record{Version: version, Definition: []byte("model\x00\xff"), State: fmt.Append(nil, "state ", version)}
}

var quiet = slog.New(slog.DiscardHandler)

// sized returns a record of random bytes, which follow from its version.
func sized(version int64, definition, state int) Record {
	record, random := Record{version, time.Time{}, make([]byte, definition), make([]byte, state)}, rand.NewChaCha8([32]byte{byte(version)})
	_, _ = random.Read(record.Definition)
	_, _ = random.Read(record.State)
	return record
}

func is(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func put(t *testing.T, s Store, key Key, old int64, record Record) {
	t.Helper()
	is(t, s.Put(t.Context(), key, old, record), nil)
}

func expect(t *testing.T, s Store, key Key, want Record) {
	t.Helper()
	got, err := s.Get(t.Context(), key)
	is(t, err, nil)
	if !equal(got, want) {
		t.Fatalf("%v is %.40v, want %.40v", key, fmt.Sprint(got), fmt.Sprint(want))
	}
	for _, read := range []func(context.Context, Key) (int64, error){s.Version, s.Confirm} {
		if version, err := read(t.Context(), key); version != want.Version || err != nil {
			t.Fatalf("version %d, %v, want %d", version, err, want.Version)
		}
	}
}

func equal(a, b Record) bool {
	return a.Version == b.Version && a.Expires.Equal(b.Expires) && bytes.Equal(a.Definition, b.Definition) && bytes.Equal(a.State, b.State)
}

func testSizes(t *testing.T, s Store) {
	key, want := Key{"o", "sizes"}, sized(1, 3*pieceSize, 1)
	put(t, s, key, 0, want)
	for _, size := range []int{pieceSize, pieceSize + 1, 3 * smallRowBytes, 2 * pieceSize, 5, 2*pieceSize - 1} {
		next := sized(want.Version+1, 0, size)
		put(t, s, key, want.Version, next)
		want.Version, want.State = next.Version, next.State
		expect(t, s, key, want)
	}
	is(t, s.Delete(t.Context(), key, want.Version), nil)
	put(t, s, key, 0, sized(9, pieceSize+1, pieceSize+1))
	expect(t, s, key, sized(9, pieceSize+1, pieceSize+1))
}

func testSwaps(t *testing.T, s Store) {
	ctx, key := t.Context(), Key{"o", "swap"}
	is(t, s.Put(ctx, key, 5, sample(6)), ErrConflict)
	put(t, s, key, 0, sample(1))
	is(t, s.Put(ctx, key, 0, sample(2)), ErrConflict)
	is(t, s.Put(ctx, key, 9, sample(2)), ErrConflict)
	expect(t, s, key, sample(1))
	put(t, s, key, 1, Record{Version: 2, State: sample(2).State})
	expect(t, s, key, sample(2))
	is(t, s.Delete(ctx, key, 1), ErrConflict)
	is(t, s.Delete(ctx, key, 2), nil)
	is(t, s.Put(ctx, key, 2, sample(3)), ErrConflict)
	_, err := s.Get(ctx, key)
	is(t, err, ErrNotFound)
	if version, err := s.Version(ctx, key); version != 0 || err != nil {
		t.Fatalf("a deleted record has version %d, %v", version, err)
	}
}

func testOneWinner(t *testing.T, s Store) {
	key := Key{"o", "race"}
	var old int64
	for round := range int64(4) {
		var winners, winner atomic.Int64
		var writers sync.WaitGroup
		for i := range int64(32) {
			writers.Go(func() {
				version := 100*round + i + 1
				if err := s.Put(t.Context(), key, old, sample(version)); err == nil {
					winners.Add(1)
					winner.Store(version)
				} else if !errors.Is(err, ErrConflict) {
					t.Error(err)
				}
			})
		}
		writers.Wait()
		if winners.Load() != 1 {
			t.Fatalf("%d writers won round %d", winners.Load(), round)
		}
		old = winner.Load()
		expect(t, s, key, sample(old))
	}
}

func testLists(t *testing.T, s Store) {
	want := []string{"B", "a", "a b", "a/1", "ab", "b", "é"}
	for _, id := range slices.Backward(want) {
		put(t, s, Key{"list", id}, 0, sample(1))
	}
	put(t, s, Key{"lis", "ta"}, 0, sample(1))
	put(t, s, Key{"lista", "a"}, 0, sample(1))
	var got []string
	for after := ""; ; after = got[len(got)-1] {
		page, err := s.List(t.Context(), "list", after, 3)
		is(t, err, nil)
		if got = append(got, page...); len(page) != 3 {
			break
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("listed %q, want %q", got, want)
	}
}

func testText(t *testing.T, s Store) {
	key := Key{`o'%`, `'); DELETE FROM appf_sessions; -- \ "$1"`}
	put(t, s, key, 0, sample(1))
	expect(t, s, key, sample(1))
	if ids, err := s.List(t.Context(), key.Owner, "", 10); err != nil || !slices.Equal(ids, []string{key.ID}) {
		t.Fatalf("listed %q, %v", ids, err)
	}
}

func testSweeps(t *testing.T, s Store) {
	now := time.UnixMilli(1_800_000_000_000)
	_, before, err := s.Sweep(t.Context(), now)
	is(t, err, nil)
	early, late := sample(1), sample(2)
	early.Expires, late.Expires = now.Add(-time.Second), now.Add(time.Second)
	put(t, s, Key{"o", "early"}, 0, early)
	put(t, s, Key{"o", "renewed"}, 0, early)
	put(t, s, Key{"o", "renewed"}, 1, late)
	put(t, s, Key{"o", "never"}, 0, sample(1))
	if deleted, kept, err := s.Sweep(t.Context(), now); deleted != 1 || kept != before+2 || err != nil {
		t.Fatalf("deleted %d and kept %d of %d, %v", deleted, kept, before+3, err)
	}
	_, err = s.Get(t.Context(), Key{"o", "early"})
	is(t, err, ErrNotFound)
	expect(t, s, Key{"o", "renewed"}, late)
}
