// Package mapping reads an entity's struct type once and gives the rest of the module accessors for it: columns, their
// codecs, keys, snapshots and the state inside associations. It is the only package that uses unsafe.
//
// A [Type] depends on nothing but the struct and its tags, so there is one per Go type, shared by every factory.
package mapping
