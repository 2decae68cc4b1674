package home

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/quorate-net/quorate/internal/textfile"
)

// Setting describes one field of Config, so that flags and the environment need
// no list of their own.
type Setting struct {
	Name, Help string
	Kind       reflect.Kind
	field      int
}

// Variable is the setting's name in the environment.
func (s Setting) Variable() string { return "QUORATE_" + strings.ToUpper(s.Name) }

// Settings returns all settings, in the order of the file.
func Settings() (all []Setting) {
	for field := range reflect.TypeFor[Config]().Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("toml"), ","); name != "format" {
			all = append(all, Setting{name, field.Tag.Get("comment"), field.Type.Kind(), field.Index[0]})
		}
	}
	return all
}

func settingNames() (names []string) {
	for _, s := range Settings() {
		names = append(names, s.Name)
	}
	return names
}

// ConfigWith reads config.toml, and overrides settings by name. Commas separate
// the items of a list.
func (d Dir) ConfigWith(overrides map[string]string) (Config, error) {
	cfg, err := d.Config()
	if err != nil {
		return cfg, err
	}
	for _, name := range slices.Sorted(maps.Keys(overrides)) {
		i := slices.Index(settingNames(), name)
		if i < 0 {
			return cfg, errors.New(textfile.Unknown("setting", name, settingNames()))
		}
		if err := set(reflect.ValueOf(&cfg).Elem().Field(Settings()[i].field), strings.TrimSpace(overrides[name])); err != nil {
			return cfg, fmt.Errorf("%s must be %w, not %.40q", name, err, overrides[name])
		}
	}
	if err := cfg.Validate(); err != nil {
		return cfg, fmt.Errorf("as a flag or the environment sets it: %w", err)
	}
	return cfg, nil
}

func set(field reflect.Value, text string) error {
	switch field.Kind() {
	case reflect.Bool:
		value, err := strconv.ParseBool(text)
		field.SetBool(value)
		if err != nil {
			return errors.New("true or false")
		}
	case reflect.Uint64:
		value, err := strconv.ParseUint(text, 10, 64)
		field.SetUint(value)
		if err != nil {
			return errors.New("a whole number from 0 up")
		}
	case reflect.Slice:
		field.Set(reflect.ValueOf(strings.FieldsFunc(text, func(r rune) bool { return r == ',' })))
	default:
		field.SetString(text)
	}
	return nil
}
