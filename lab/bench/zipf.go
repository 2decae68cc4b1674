package bench

import "math"

// zipf draws ranks from 0, by the method of "Quickly Generating Billion-Record
// Synthetic Databases". The standard library's needs a skew above 1.
type zipf struct {
	n                        int
	alpha, zeta, second, eta float64
}

func newZipf(n int, skew float64) *zipf {
	// Past this many terms, the integral is as good as the sum.
	const exact = 100_000
	z := &zipf{n: n, alpha: 1 / (1 - skew), second: 1 + math.Pow(0.5, skew)}
	for i := 1; i <= min(n, exact); i++ {
		z.zeta += math.Pow(float64(i), -skew)
	}
	if n > exact {
		z.zeta += z.alpha * (math.Pow(float64(n)+0.5, 1-skew) - math.Pow(exact+0.5, 1-skew))
	}
	z.eta = (1 - math.Pow(2/float64(n), 1-skew)) / (1 - z.second/z.zeta)
	return z
}

// rank turns a uniform number in [0, 1) into a rank.
func (z *zipf) rank(u float64) int {
	switch {
	case u*z.zeta < 1:
		return 0
	case u*z.zeta < z.second:
		return 1
	}
	return min(z.n-1, int(float64(z.n)*math.Exp(z.alpha*math.Log(z.eta*u-z.eta+1))))
}
