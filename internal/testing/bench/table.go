package main

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

// A row is one figure, with a column for each system or size.
type row struct {
	name string
	unit unit
}

type unit string

const (
	seconds      unit = "s"
	milliseconds unit = "ms"
	microseconds unit = "µs"
	mibPerSecond unit = "MiB/s"
	mebibytes    unit = "MiB"
	kibibytes    unit = "KiB"
	plainBytes   unit = "bytes"
	perSecond    unit = "per s"
	percent      unit = "% of a core"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

// A recorder takes one run's figure for one column. +Inf stands for "never".
type recorder func(name string, u unit, value float64)

type cell struct {
	row    row
	column string
}

// A table collects the samples of all runs, and shows their medians.
type table struct {
	about string
	// compare adds how many times faster faustfs is than the fastest other system.
	compare bool

	rows     []row
	columns  []string
	samples  map[cell][]float64
	failed   map[string]bool // by column
	failures []error
}

func newTable(about string) *table {
	return &table{about: about, samples: map[cell][]float64{}, failed: map[string]bool{}}
}

func (t *table) column(column string) recorder {
	if !slices.Contains(t.columns, column) {
		t.columns = append(t.columns, column)
	}
	return func(name string, u unit, value float64) {
		c := cell{row{name, u}, column}
		if !slices.Contains(t.rows, c.row) {
			t.rows = append(t.rows, c.row)
		}
		t.samples[c] = append(t.samples[c], value)
		fmt.Fprintf(os.Stderr, "  %s, %s: %s\n", name, u, figure(value))
	}
}

func (t *table) fail(column string, err error) {
	fmt.Fprintln(os.Stderr, "  failed:", err)
	t.failed[column] = true
	t.failures = append(t.failures, fmt.Errorf("%s: %w", column, err))
}

func (t *table) markdown() string {
	header := append([]string{""}, t.columns...)
	compare := t.compare && slices.Contains(t.columns, ours) && slices.ContainsFunc(t.columns, isPeer)
	if compare {
		header = append(header, "times the fastest peer")
	}
	lines := []string{t.about, "", line(header), "|---" + strings.Repeat("|--:", len(header)-1) + "|"}
	for _, r := range t.rows {
		cells := []string{r.name + ", " + string(r.unit)}
		for _, column := range t.columns {
			cells = append(cells, t.text(cell{r, column}))
		}
		if compare {
			cells = append(cells, t.lead(r))
		}
		lines = append(lines, line(cells))
	}
	return strings.Join(lines, "\n") + "\n"
}

func line(cells []string) string { return "| " + strings.Join(cells, " | ") + " |" }

func (t *table) text(c cell) string {
	switch samples := t.samples[c]; {
	case len(samples) == 0:
		return "failed"
	case t.failed[c.column]:
		return figure(median(samples)) + " (a run failed)"
	default:
		return figure(median(samples))
	}
}

// lead is empty if any system lacks the figure, as that one might be the fastest.
func (t *table) lead(r row) string {
	var own, fastest float64
	for _, column := range t.columns {
		samples := t.samples[cell{r, column}]
		if len(samples) == 0 {
			return ""
		}
		speed := median(samples)
		if r.unit != mibPerSecond {
			speed = 1 / speed
		}
		if column == ours {
			own = speed
		} else if isPeer(column) {
			fastest = max(fastest, speed)
		}
	}
	return figure(own / fastest)
}

func median(samples []float64) float64 {
	sorted := slices.Sorted(slices.Values(samples))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// figure shows three digits, or all those before the point.
func figure(value float64) string {
	switch {
	case math.IsInf(value, 1):
		return "never"
	case value >= 100 || value <= 0:
		return humanize.Comma(int64(math.Round(value)))
	}
	return strconv.FormatFloat(value, 'f', 2-int(math.Floor(math.Log10(value))), 64)
}

// A count heads a column.
type count struct {
	n    int
	what string
}

func (c count) String() string { return humanize.Comma(int64(c.n)) + " " + c.what }

// counts applies --scale to full-size counts.
func (b *bench) counts(what string, full ...int) (scaled []count) {
	for _, n := range full {
		scaled = append(scaled, count{b.scaled(n), what})
	}
	return slices.Compact(scaled)
}
