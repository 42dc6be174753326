// Package ent receives the client that ent generates from the schema package. The generated files are not kept in the
// repository, and only a build with the tag ent compiles them.
package ent

//go:generate go run ./generator
