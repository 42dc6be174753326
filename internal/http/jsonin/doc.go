// Package jsonin reads what clients send into Go values.
//
// It differs from encoding/json where that package would guess or stay silent: a key that is unknown,
// repeated or in another case is refused, as are null for a value that cannot hold it, NUL and unpaired
// surrogates, and each fault carries its JSON pointer. A document is checked once and then read through a
// [Node], so that whoever asks which keys are present sees what was bound.
package jsonin
