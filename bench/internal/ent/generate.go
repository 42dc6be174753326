// Package ent is the client that ent generates from the schema package. Only this file and entc.go are not generated.
package ent

//go:generate go run -mod=mod entc.go
