// Package frameworks tests the manual's recipes for echo, gin and connect-go. It is a module of its own, so that
// Steward's users need none of them.
package frameworks
