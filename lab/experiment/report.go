package experiment

import (
	"fmt"
	"html"
	"math"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

func thousands(x float64) string { return message.NewPrinter(language.English).Sprintf("%.0f", x) }

// Markdown returns the result's section of the report.
func (r Result) Markdown() string {
	var b strings.Builder
	fmt.Fprintf(&b, "\n## %s\n\n%s\n\n", r.Title, r.Method)
	if r.plotted() {
		fmt.Fprintf(&b, "![%s](%s.svg)\n\n", r.Title, r.Name)
	}
	fmt.Fprintf(&b, "| %s |", r.Variable)
	for _, c := range r.Contenders {
		fmt.Fprintf(&b, " %s |", c.Name)
	}
	b.WriteString("\n" + strings.Repeat("|---", 1+len(r.Contenders)) + "|\n")
	for column := range r.Values {
		fmt.Fprintf(&b, "| %s |", r.label(column))
		for row := range r.Rows {
			m := r.Rows[row][column]
			b.WriteString(" " + thousands(m.OpsPerSec))
			if r.Step == 0 && row > 0 {
				fmt.Fprintf(&b, ", ×%.2f", m.OpsPerSec/r.Rows[0][column].OpsPerSec)
			}
			if m.Median > 0 {
				fmt.Fprintf(&b, ", %s ms", thousands(m.Median.Seconds()*1000))
			}
			b.WriteString(" |")
		}
		b.WriteString("\n")
	}
	return b.String()
}

// plotted reports whether there is a line worth drawing.
func (r Result) plotted() bool { return len(r.Values) > 2 && r.Labels == nil }

// These can be told apart with any common colour blindness.
var colours = []string{"#000000", "#0072b2", "#56b4e9", "#d55e00", "#009e73", "#cc79a7", "#e69f00"}

// SVG plots throughput against the variable, whose values are evenly spaced.
func (r Result) SVG() string {
	const left, right, top, bottom, ticks = 90.0, 560.0, 45.0, 310.0, 5
	peak := 1.0
	for _, row := range r.Rows {
		for _, m := range row {
			peak = max(peak, m.OpsPerSec)
		}
	}
	unit := math.Pow(10, math.Floor(math.Log10(peak/ticks)))
	tick := unit * math.Ceil(peak/ticks/unit)
	x := func(column int) float64 { return left + (right-left)*float64(column)/float64(len(r.Values)-1) }
	y := func(ops float64) float64 { return bottom - (bottom-top)*ops/(tick*ticks) }

	var b strings.Builder
	text := func(x, y float64, anchor, colour, s string) {
		fmt.Fprintf(&b, "<text x='%.0f' y='%.0f' text-anchor='%s' fill='%s'>%s</text>\n", x, y, anchor, colour, html.EscapeString(s))
	}
	b.WriteString("<svg xmlns='http://www.w3.org/2000/svg' width='720' height='365' font-family='sans-serif' font-size='13'>\n")
	b.WriteString("<rect width='720' height='365' fill='white'/>\n")
	text(left, 24, "start", "black", r.Title+": operations a second (simulated)")
	text((left+right)/2, bottom+42, "middle", "black", r.Variable)
	for i := range ticks + 1 {
		ops := tick * float64(i)
		fmt.Fprintf(&b, "<path d='M%.0f %.0fH%.0f' stroke='#ddd'/>\n", left, y(ops), right)
		text(left-10, y(ops)+4, "end", "#555", thousands(ops))
	}
	for column := range r.Values {
		text(x(column), bottom+20, "middle", "#555", r.label(column))
	}
	for i, row := range r.Rows {
		colour := colours[i%len(colours)]
		var points []string
		for column, m := range row {
			points = append(points, fmt.Sprintf("%.1f,%.1f", x(column), y(m.OpsPerSec)))
			fmt.Fprintf(&b, "<circle cx='%.1f' cy='%.1f' r='3' fill='%s'/>\n", x(column), y(m.OpsPerSec), colour)
		}
		fmt.Fprintf(&b, "<polyline points='%s' fill='none' stroke='%s' stroke-width='2'/>\n", strings.Join(points, " "), colour)
		text(right+22, top+10+20*float64(i), "start", colour, "● "+r.Contenders[i].Name)
	}
	return b.String() + "</svg>\n"
}
