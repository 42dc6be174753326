// Package existing tests the Manager on tables that were designed by hand: their delete rules, views, keys and cycles.
package existing
