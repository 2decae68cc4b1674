package home

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"time"

	"github.com/quorate-net/quorate/p2p"
	"github.com/quorate-net/quorate/p2p/wan"
)

// SetWAN makes the home's process shape its links.
func (d Dir) SetWAN(links wan.Map) error {
	links.Format = format
	return writeJSON(d.Path(WANFile), links, public)
}

// WAN returns how the home's process shapes its links. Without a wan.json, it is the zero value.
func (d Dir) WAN() (links wan.Map, err error) {
	err = readJSON(d.Path(WANFile), "wan file", &links)
	if errors.Is(err, fs.ErrNotExist) {
		return wan.Map{}, nil
	}
	return links, err
}

// TCP returns the dialer that shapes the links between regions, or nil if there are none.
func (d Dir) TCP() (p2p.TCPDialer, error) {
	links, err := d.WAN()
	if err != nil || len(links.Nodes) == 0 {
		return nil, err
	}
	wan.Quieten()
	return &links, nil
}

// Shaper returns what limits and delays a node's line to the others, or nil if nothing does.
func (d Dir) Shaper() (func(net.Conn) net.Conn, error) {
	links, err := d.WAN()
	if err != nil || links.BitsPerSecond == 0 && links.DelayMicroseconds == 0 {
		return nil, err
	}
	const longest = int64(time.Hour / time.Microsecond)
	line := &wan.Line{BitsPerSecond: links.BitsPerSecond, Delay: time.Duration(min(links.DelayMicroseconds, longest)) * time.Microsecond}
	if err := wan.CheckLine(line.BitsPerSecond, line.Delay); err != nil {
		return nil, fmt.Errorf("%s: %w", d.Path(WANFile), err)
	}
	return line.Shape, nil
}
