package sessions

import (
	"crypto/sha256"
	"fmt"
	"sync"
	"time"
	"weak"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/model"
	"github.com/appf/appf/internal/wire"
	appfv1 "github.com/appf/appf/proto/appf/v1"
	"github.com/appf/appf/server/internal/record"
)

// Definition is the part of a session that never changes.
type Definition struct {
	compiled *compiled
	// Options has its defaults filled in, so that a later version's defaults do not change the session.
	Options *appfv1.Options
	Method  engine.Method
	// TTL is zero for a session that stays for ever.
	TTL time.Duration
}

// compiled is a model that any number of sessions share.
type compiled struct {
	source *appfv1.Model
	model  *model.Model
}

// Model returns the session's model.
func (d *Definition) Model() *model.Model { return d.compiled.model }

// Same reports whether two definitions filter alike.
func (d *Definition) Same(other *Definition) bool {
	return proto.Equal(d.Options, other.Options) && proto.Equal(d.compiled.source, other.compiled.source)
}

func (d *Definition) encode() ([]byte, error) {
	payload, err := proto.MarshalOptions{Deterministic: true}.Marshal(
		&appfv1.Session{Model: d.compiled.source, Options: d.Options, Ttl: durationpb.New(d.TTL)})
	return record.EncodeDefinition(payload), err
}

func decodeDefinition(frame []byte) (*appfv1.Session, error) {
	payload, err := record.DecodeDefinition(frame)
	if err != nil {
		return nil, err
	}
	stored := &appfv1.Session{}
	if err := proto.Unmarshal(payload, stored); err != nil {
		return nil, fmt.Errorf("%w: %w", record.ErrDamaged, err)
	}
	return stored, nil
}

// define makes a session's filter: from a snapshot if there is one, and otherwise at its prior.
func (t *Table) define(source *appfv1.Model, given *appfv1.Options, ttl time.Duration, snapshot []byte) (*Content, error) {
	shared, err := t.models.compile(source, t.config.ModelLimits)
	if err != nil {
		return nil, err
	}
	options, err := wire.OptionsFromProto(given)
	if err != nil {
		return nil, err
	}
	options.Limits, options.Pool, options.Clock = t.config.FilterLimits, t.config.Pool, t.clock
	content := &Content{Definition: Definition{compiled: shared, TTL: ttl}}
	if snapshot == nil {
		content.Filter, err = engine.New(shared.model, options)
	} else {
		content.Filter, err = engine.Restore(shared.model, options, snapshot)
	}
	if err != nil {
		return nil, err
	}
	options = content.Filter.Options()
	content.Method = options.Method
	content.Options, err = wire.OptionsToProto(options)
	return content, err
}

// restore rebuilds a session from its two frames.
func (t *Table) restore(definition, state []byte) (*Content, error) {
	stored, err := decodeDefinition(definition)
	if err != nil {
		return nil, err
	}
	decoded, snapshot, err := record.DecodeState(state)
	if err != nil {
		return nil, err
	}
	content, err := t.define(stored.GetModel(), stored.GetOptions(), max(0, stored.GetTtl().AsDuration()), snapshot)
	if err != nil {
		return nil, err
	}
	content.State = decoded
	return content, nil
}

// modelCache lets sessions with equal models share one compilation, for as long as any of them lives.
type modelCache struct {
	mutex   sync.Mutex
	started bool
	models  map[[sha256.Size]byte]weak.Pointer[compiled]
}

func (c *modelCache) compile(source *appfv1.Model, limits model.Limits) (*compiled, error) {
	c.mutex.Lock()
	first := !c.started
	c.started = true
	c.mutex.Unlock()
	if first {
		return compile(source, limits) // A run of one session is spared protobuf's start-up.
	}
	encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(source)
	if err != nil {
		return nil, &model.Error{Field: "model", Message: err.Error()}
	}
	key := sha256.Sum256(encoded)
	if shared := c.share(key, nil); shared != nil {
		return shared, nil
	}
	fresh, err := compile(source, limits)
	if err != nil {
		return nil, err
	}
	return c.share(key, fresh), nil
}

// share returns the model cached under the key or else the fresh one, which it caches unless it is nil.
func (c *modelCache) share(key [sha256.Size]byte, fresh *compiled) *compiled {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if shared := c.models[key].Value(); shared != nil || fresh == nil {
		return shared
	}
	c.models[key] = weak.Make(fresh)
	return fresh
}

// prune forgets the models that no session uses.
func (c *modelCache) prune() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for key, pointer := range c.models {
		if pointer.Value() == nil {
			delete(c.models, key)
		}
	}
}

func compile(source *appfv1.Model, limits model.Limits) (*compiled, error) {
	spec, err := wire.ModelFromProto(source)
	if err != nil {
		return nil, err
	}
	m, err := model.Compile(spec, limits)
	return &compiled{source, m}, err
}
