// Package wan makes loopback connections behave like links between regions, in user space.
// It is not an API for other programs.
package wan

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// Regions are those of Table 1 in "ResilientDB: Global Scale Resilient
// Blockchain Fabric", which was measured in Google Cloud.
var Regions = []string{"oregon", "iowa", "montreal", "belgium", "taiwan", "sydney"}

// table has the round trip in ms and the bandwidth in Mbit/s from each region to
// those after it.
var table = [][][2]int{
	{{38, 669}, {65, 371}, {136, 194}, {118, 188}, {161, 136}},
	{{33, 752}, {98, 243}, {153, 144}, {172, 120}},
	{{82, 283}, {186, 111}, {202, 102}},
	{{252, 79}, {270, 66}},
	{{137, 160}},
}

// Link is one direction of a connection.
type Link struct {
	Delay          time.Duration
	BytesPerSecond int
}

// Between returns the link between two regions. Within one, or if either is not
// in the table, there is none.
func Between(a, b string) (link Link, found bool) {
	i, j := slices.Index(Regions, a), slices.Index(Regions, b)
	i, j = min(i, j), max(i, j)
	if i < 0 || i == j {
		return link, false
	}
	row := table[i][j-i-1]
	return Link{time.Duration(row[0]) * time.Millisecond / 2, row[1] * 1e6 / 8}, true
}

// Check says if a region is not in the table.
func Check(region string) error {
	if !slices.Contains(Regions, region) {
		return fmt.Errorf("no link is known for region %q; the regions are %s", region, strings.Join(Regions, ", "))
	}
	return nil
}

// Map is wan.json: where a process is, and where the nodes that it dials are.
type Map struct {
	Format int    `json:"format"`
	Region string `json:"region"`
	// Nodes gives the region at each HOST:PORT.
	Nodes map[string]string `json:"nodes"`
	// These describe the node's line to all other nodes.
	BitsPerSecond     int64 `json:"bits_per_second,omitempty"`
	DelayMicroseconds int64 `json:"delay_microseconds,omitempty"`
}
