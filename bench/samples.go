package main

import "slices"

// samples are repeated measurements of one quantity. There is at least one.
type samples []float64

func (s samples) median() float64 { return s.quantile(0.5) }

// spread is half the distance between the quartiles, as a share of the median.
func (s samples) spread() float64 { return (s.quantile(0.75) - s.quantile(0.25)) / 2 / s.median() }

func (s samples) quantile(q float64) float64 {
	sorted := slices.Sorted(slices.Values(s))
	at := q * float64(len(s)-1)
	below := int(at)
	above := min(below+1, len(s)-1)
	return sorted[below] + (at-float64(below))*(sorted[above]-sorted[below])
}
