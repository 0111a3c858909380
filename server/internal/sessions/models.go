package sessions

import (
	"crypto/sha256"
	"reflect"
	"sync"
	"weak"

	"google.golang.org/protobuf/proto"

	"github.com/appf/appf/engine/model"
	"github.com/appf/appf/internal/wire"
	appfv1 "github.com/appf/appf/proto/appf/v1"
)

// family is what models that differ only in their priors share.
type family struct {
	source *appfv1.Model
	model  *model.Model
}

// compiled is one session's model.
type compiled struct {
	family *family
	prior  *appfv1.Prior
	model  *model.Model
}

// source returns the message that the model was compiled from.
func (c compiled) source() *appfv1.Model { return withPrior(c.family.source, c.prior) }

// withPrior returns a shallow copy of a model, with another prior.
func withPrior(m *appfv1.Model, prior *appfv1.Prior) *appfv1.Model {
	copied := &appfv1.Model{}
	from, to := reflect.ValueOf(m).Elem(), reflect.ValueOf(copied).Elem()
	for i := range to.NumField() {
		if to.Field(i).CanSet() {
			to.Field(i).Set(from.Field(i))
		}
	}
	copied.Prior = prior
	return copied
}

// modelCache compiles a family once for as long as any of its sessions lives.
type modelCache struct {
	mutex   sync.Mutex
	started bool
	models  map[[sha256.Size]byte]weak.Pointer[family]
}

func (c *modelCache) compile(source *appfv1.Model, limits model.Limits) (compiled, error) {
	c.mutex.Lock()
	first := !c.started
	c.started = true
	c.mutex.Unlock()
	if first {
		return found(source, limits) // A run of one session is spared protobuf's start-up.
	}
	encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(withPrior(source, nil))
	if err != nil {
		return compiled{}, &model.Error{Field: "model", Message: err.Error()}
	}
	key := sha256.Sum256(encoded)
	c.mutex.Lock()
	known := c.models[key].Value()
	c.mutex.Unlock()
	if known != nil && source.GetPrior() != nil {
		return known.member(source.GetPrior())
	}
	founder, err := found(source, limits)
	if err == nil {
		c.mutex.Lock()
		c.models[key] = weak.Make(founder.family)
		c.mutex.Unlock()
	}
	return founder, err
}

// prune forgets the families that no session uses.
func (c *modelCache) prune() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for key, pointer := range c.models {
		if pointer.Value() == nil {
			delete(c.models, key)
		}
	}
}

// found compiles the first of a family.
func found(source *appfv1.Model, limits model.Limits) (compiled, error) {
	spec, err := wire.ModelFromProto(source)
	if err != nil {
		return compiled{}, err
	}
	m, err := model.Compile(spec, limits)
	return compiled{&family{source, m}, source.GetPrior(), m}, err
}

func (f *family) member(source *appfv1.Prior) (compiled, error) {
	prior, err := wire.PriorFromProto(source)
	if err != nil {
		return compiled{}, err
	}
	m, err := f.model.WithPrior(prior)
	return compiled{f, source, m}, err
}
