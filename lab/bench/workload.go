package bench

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
)

// The kinds of operation, which index Workload.Mix.
const (
	read = iota
	update
	insert
	scan
	readModifyWrite
	kinds
)

// The distributions.
const (
	uniform = "uniform"
	zipfian = "zipfian"
	latest  = "latest"
)

// MaxRecords leaves room for inserts in 32 bits.
const MaxRecords = 1 << 30

// Workload is a YCSB core workload. Each field of a record is a key of its own.
type Workload struct {
	Records, Fields, FieldLength int
	// Operations ends the run, if that is given no duration.
	Operations int
	// Mix has the weight of each kind of operation.
	Mix                [kinds]float64
	ReadAll, WriteAll  bool
	Requests, ScanSize string
	Skew               float64
	MaxScan            int
	// Hashed says that keys do not sort in the order of insertion.
	Hashed bool
}

// Papers is the workload of the ResilientDB papers, with 32-byte values.
func Papers() Workload {
	return Workload{
		Records: 500_000, Fields: 1, FieldLength: 32, Mix: [kinds]float64{read: 0.1, update: 0.9},
		Requests: zipfian, ScanSize: uniform, Skew: 0.9, MaxScan: 1,
	}
}

// WritesOnly makes every operation an update.
func (w *Workload) WritesOnly() { w.Mix = [kinds]float64{update: 1} }

// ParseWorkload reads a YCSB property file. What it leaves out has YCSB's default.
func ParseWorkload(data []byte) (Workload, error) {
	w := Workload{
		Records: 1000, Fields: 10, FieldLength: 100, Mix: [kinds]float64{read: 0.95, update: 0.05},
		ReadAll: true, Requests: uniform, ScanSize: uniform, Skew: 0.99, MaxScan: 1000, Hashed: true,
	}
	data, err := textfile.UTF8(data)
	if err != nil {
		return w, err
	}
	properties, found := w.properties(), false
	for i, line := range strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data)), "\n") {
		line = strings.ToLower(strings.TrimSpace(line))
		if line == "" || line[0] == '#' || line[0] == '!' {
			continue
		}
		end := strings.IndexAny(line+"=", "=: \t")
		name, value := line[:end], strings.TrimLeft(line[end:], "=: \t")
		set := properties[name]
		if set == nil {
			return w, fmt.Errorf("line %d: %s", i+1, textfile.Unknown("property", name, slices.Sorted(maps.Keys(properties))))
		}
		if err := set(value); err != nil {
			return w, fmt.Errorf("line %d: %s must be %w, not %.40q", i+1, name, err, value)
		}
		found = true
	}
	if !found {
		return w, errors.New("it sets no property of a YCSB workload")
	} else if w.Mix == [kinds]float64{} {
		return w, errors.New("all proportions are zero")
	}
	return w, nil
}

type setter func(value string) error

func (w *Workload) properties() map[string]setter {
	// These describe YCSB's own client, or another database.
	ignore := func(string) error { return nil }
	return map[string]setter{
		"recordcount": whole(&w.Records, 1, MaxRecords), "operationcount": whole(&w.Operations, 0, math.MaxInt32),
		"fieldcount": whole(&w.Fields, 1, 1000), "fieldlength": whole(&w.FieldLength, 0, kv.MaxValue),
		"maxscanlength": whole(&w.MaxScan, 1, ledger.MaxPageItems), "zipfianconstant": fraction(&w.Skew, 0.999),
		"readproportion": fraction(&w.Mix[read], 1), "updateproportion": fraction(&w.Mix[update], 1),
		"insertproportion": fraction(&w.Mix[insert], 1), "scanproportion": fraction(&w.Mix[scan], 1),
		"readmodifywriteproportion": fraction(&w.Mix[readModifyWrite], 1),
		"readallfields":             either(&w.ReadAll, "true", "false"), "writeallfields": either(&w.WriteAll, "true", "false"),
		"insertorder":            either(&w.Hashed, "hashed", "ordered"),
		"requestdistribution":    oneOf(&w.Requests, uniform, zipfian, latest),
		"scanlengthdistribution": oneOf(&w.ScanSize, uniform, zipfian), "fieldlengthdistribution": oneOf(new(string), "constant"),
		"workload": ignore, "table": ignore, "threadcount": ignore, "measurementtype": ignore,
	}
}

func whole(n *int, least, most int) setter {
	return func(value string) (err error) {
		*n, err = strconv.Atoi(value)
		if err != nil || *n < least || *n > most {
			return fmt.Errorf("a whole number from %d to %d", least, most)
		}
		return nil
	}
}

func fraction(x *float64, most float64) setter {
	return func(value string) (err error) {
		*x, err = strconv.ParseFloat(value, 64)
		if err == nil && *x >= 0 && *x <= most {
			return nil
		}
		return fmt.Errorf("a number from 0 to %v", most)
	}
}

func oneOf(s *string, words ...string) setter {
	return func(value string) error {
		*s = value
		if !slices.Contains(words, value) {
			return errors.New(strings.Join(words, " or "))
		}
		return nil
	}
}

func either(b *bool, yes, no string) setter {
	return func(value string) error {
		*b = value == yes
		return oneOf(new(string), yes, no)(value)
	}
}
