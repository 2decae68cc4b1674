package textfile

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
)

// field is a field of a JSON object.
type field struct {
	name string
	kind reflect.Type
}

// fieldsOf includes those of embedded structs.
func fieldsOf(t reflect.Type) (fields []field) {
	for f := range t.Fields() {
		name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		if name != "" && name != "-" {
			fields = append(fields, field{name, f.Type})
		} else if f.Anonymous && f.Type.Kind() == reflect.Struct {
			fields = append(fields, fieldsOf(f.Type)...)
		}
	}
	return fields
}

// namesBeside returns the names that are allowed in the first object that wrongly has a field.
func namesBeside(unknown string, data json.RawMessage, t reflect.Type, depth int) (names []string) {
	var items []json.RawMessage
	switch kind := t.Kind(); {
	case depth == 0:
	case kind == reflect.Pointer:
		return namesBeside(unknown, data, t.Elem(), depth)
	case kind == reflect.Struct:
		return namesInObject(unknown, data, fieldsOf(t), depth)
	case kind == reflect.Slice && json.Unmarshal(data, &items) == nil:
		for i := 0; i < len(items) && names == nil; i++ {
			names = namesBeside(unknown, items[i], t.Elem(), depth-1)
		}
	}
	return names
}

func namesInObject(unknown string, data json.RawMessage, fields []field, depth int) (names []string) {
	var object map[string]json.RawMessage
	_ = json.Unmarshal(data, &object) // anything else has no fields
	for _, f := range fields {
		names = append(names, f.name)
	}
	if object[unknown] != nil && !slices.Contains(names, unknown) {
		return names
	}
	for _, f := range fields {
		if names := namesBeside(unknown, object[f.name], f.kind, depth-1); names != nil {
			return names
		}
	}
	return nil
}

// writtenPath leaves the names of embedded structs out of a path that encoding/json gives. Those have capital
// letters, and the names in our files have none.
func writtenPath(path string) string {
	isEmbedded := func(name string) bool { return strings.ToLower(name) != name }
	return strings.Join(slices.DeleteFunc(strings.Split(path, "."), isEmbedded), ".")
}
