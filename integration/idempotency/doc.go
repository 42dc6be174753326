// Package idempotency tests the Idempotency-Key header across instances and over connections that break, on the databases
// that STEWARD_DATABASES selects.
package idempotency
