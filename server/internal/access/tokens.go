package access

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"strings"
	"unicode"
	"unicode/utf8"

	"google.golang.org/grpc/metadata"
)

// Tokens maps bearer tokens to the owners of sessions.
type Tokens struct{ owners *watched[owners] }

// owners is keyed by hashes, so that the time of a look-up says nothing about a token.
type owners map[[sha256.Size]byte]string

// LoadTokens reads a file whose lines are NAME TOKEN, or a token alone, which is then its own
// owner. Empty lines and those that start with # are skipped.
func LoadTokens(path string, log *slog.Logger) (*Tokens, error) {
	file, err := watch(log, func(contents [][]byte) (owners, error) { return parseTokens(string(contents[0])) }, path)
	if err != nil {
		return nil, fmt.Errorf("--token-file %s: %w", path, err)
	}
	if len(file.value) == 0 {
		return nil, fmt.Errorf("--token-file %s holds no token", path)
	}
	return &Tokens{file}, nil
}

func parseTokens(text string) (owners, error) {
	parsed := owners{}
	for i, line := range strings.Split(strings.TrimPrefix(text, "\ufeff"), "\n") {
		words := strings.Fields(line)
		if len(words) == 0 || strings.HasPrefix(words[0], "#") {
			continue
		}
		token := words[len(words)-1]
		hash := sha256.Sum256([]byte(token))
		owner := fmt.Sprintf("token-%x", hash[:12])
		if len(words) > 1 {
			owner = words[0]
		}
		switch {
		case len(words) > 2:
			return nil, fmt.Errorf("line %d has %d words: write NAME TOKEN", i+1, len(words))
		case len(owner) > 256 || !utf8.ValidString(owner) || strings.ContainsFunc(owner, unicode.IsControl):
			return nil, fmt.Errorf("line %d: a name is at most 256 bytes of UTF-8 text", i+1)
		case strings.ContainsFunc(token, func(r rune) bool { return r < '!' || r > '~' }):
			return nil, fmt.Errorf("line %d: a token is printable ASCII", i+1)
		case parsed[hash] != "":
			return nil, fmt.Errorf("line %d repeats a token", i+1)
		}
		parsed[hash] = owner
	}
	return parsed, nil
}

// Owner returns the name behind a call's token, and whether it has a valid one.
func (t *Tokens) Owner(ctx context.Context) (string, bool) {
	values := metadata.ValueFromIncomingContext(ctx, "authorization")
	if len(values) != 1 {
		return "", false
	}
	scheme, token, _ := strings.Cut(values[0], " ")
	owner, ok := t.owners.get()[sha256.Sum256([]byte(strings.TrimSpace(token)))]
	return owner, ok && strings.EqualFold(scheme, "Bearer")
}
