package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"strings"
	"unicode"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	"github.com/appf/appf/server/internal/fault"
	"github.com/appf/appf/server/internal/record"
	"github.com/appf/appf/server/internal/store"
)

const (
	maxIDBytes        = 256
	maxRequestIDBytes = 128
)

func checkText(field, text string, most int) error {
	if len(text) > most {
		return fault.Invalid(field, "has %d bytes, and may have %d", len(text), most)
	}
	if !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return fault.Invalid(field, "%q must be UTF-8 text with no control characters", text)
	}
	return nil
}

// keyOf returns the key of the caller's session.
func keyOf(ctx context.Context, id string) (store.Key, error) {
	if id == "" {
		return store.Key{}, fault.Invalid("session_id", "is required")
	}
	return store.Key{Owner: ownerOf(ctx), ID: id}, checkText("session_id", id, maxIDBytes)
}

// newKey is keyOf for a new session. The id that it chooses is the same for each try of a request.
func newKey(ctx context.Context, id, requestID string) (store.Key, error) {
	if id == "" {
		hash := sha256.Sum256([]byte(cmp.Or(requestID, rand.Text())))
		id = hex.EncodeToString(hash[:16])
	}
	return keyOf(ctx, id)
}

// identifyRequest returns the ledger's name for a request, or zero for one that has no id.
func identifyRequest(id string, request proto.Message) (record.Request, error) {
	if err := checkText("request_id", id, maxRequestIDBytes); err != nil || id == "" {
		return record.Request{}, err
	}
	return record.NewRequest(id, request), nil
}
