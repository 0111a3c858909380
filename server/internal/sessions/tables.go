package sessions

import (
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"math"
	"reflect"
	"slices"
	"sync"
	"weak"

	appfv1 "github.com/appf/appf/proto/appf/v1"
)

type digest = [sha256.Size]byte

// interned holds one value for each digest, for as long as anything else does.
type interned[T any] struct {
	mutex  sync.Mutex
	values map[digest]weak.Pointer[T]
}

func (in *interned[T]) find(key digest) *T {
	in.mutex.Lock()
	defer in.mutex.Unlock()
	return in.values[key].Value()
}

// add returns the value that the digest has, which is the given one if it had none.
func (in *interned[T]) add(key digest, value *T) *T {
	in.mutex.Lock()
	defer in.mutex.Unlock()
	if known := in.values[key].Value(); known != nil {
		return known
	}
	if in.values == nil {
		in.values = map[digest]weak.Pointer[T]{}
	}
	in.values[key] = weak.Make(value)
	return value
}

// prune forgets the digests whose values have gone.
func (in *interned[T]) prune() {
	in.mutex.Lock()
	defer in.mutex.Unlock()
	maps.DeleteFunc(in.values, func(_ digest, pointer weak.Pointer[T]) bool { return pointer.Value() == nil })
}

// tableValues is the values of a table, which all models that have them share.
type tableValues struct {
	digest digest
	values []float64
}

func newTableValues(values []float64) *tableValues {
	hash, buffer := sha256.New(), make([]byte, 0, 4096)
	for chunk := range slices.Chunk(values, cap(buffer)/8) {
		for _, value := range chunk {
			buffer = binary.LittleEndian.AppendUint64(buffer, math.Float64bits(value))
		}
		hash.Write(buffer)
		buffer = buffer[:0]
	}
	return &tableValues{digest(hash.Sum(nil)), values}
}

// withTableValues returns a shallow copy of a model, in which table i has other values.
func withTableValues(m *appfv1.Model, values func(i int) []float64) *appfv1.Model {
	copied := shallowCopy(m)
	copied.Tables = slices.Clone(m.Tables)
	for i, table := range m.Tables {
		copied.Tables[i] = shallowCopy(table)
		copied.Tables[i].Values = values(i)
	}
	return copied
}

// shallowCopy copies the fields of a message, which may be nil.
func shallowCopy[Message any](m *Message) *Message {
	copied := new(Message)
	if m == nil {
		return copied
	}
	from, to := reflect.ValueOf(m).Elem(), reflect.ValueOf(copied).Elem()
	for i := range to.NumField() {
		if to.Field(i).CanSet() {
			to.Field(i).Set(from.Field(i))
		}
	}
	return copied
}
