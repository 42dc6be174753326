// Package settling tests that a commit whose answer was lost is settled, by cutting the connections to real servers.
package settling
