package pgdriver

import "encoding/binary"

// The messages of the extended query protocol, appended to a buffer. Only the unnamed portal is used.
const (
	describePortal    = "D\x00\x00\x00\x06P\x00"
	describeStatement = "D\x00\x00\x00\x06S\x00" // the unnamed one
	execute           = "E\x00\x00\x00\x09\x00\x00\x00\x00\x00"
	syncMessage       = "S\x00\x00\x00\x04"
	nullParameter     = "\xff\xff\xff\xff"

	maxParameters = 1<<16 - 1
	maxMessage    = 1<<30 - 2
)

// reserve leaves room for a length and returns where it is.
func reserve(out []byte) ([]byte, int) { return append(out, 0, 0, 0, 0), len(out) }

// endMessage fills in a message's length, which counts itself.
func endMessage(out []byte, at int) []byte {
	binary.BigEndian.PutUint32(out[at:], uint32(len(out)-at))
	return out
}

// endParameter fills in a parameter's length, which does not.
func endParameter(out []byte, at int) []byte {
	binary.BigEndian.PutUint32(out[at:], uint32(len(out)-at-4))
	return out
}

// appendParse leaves the types of all parameters to the server.
func appendParse(out []byte, name string, t text) []byte {
	out, at := reserve(append(out, 'P'))
	out = append(append(out, name...), 0)
	if t.comment != "" {
		out = append(append(append(out, "/* "...), t.comment...), " */ "...)
	}
	return endMessage(append(append(out, t.sql...), 0, 0, 0), at)
}

func appendClose(out []byte, name string) []byte {
	out, at := reserve(append(out, 'C'))
	return endMessage(append(append(append(out, 'S'), name...), 0), at)
}

// appendDescribe asks for the types of a named statement's parameters and result.
func appendDescribe(out []byte, name string) []byte {
	out, at := reserve(append(out, 'D'))
	return endMessage(append(append(append(out, 'S'), name...), 0), at)
}

// beginBind starts a Bind whose parameters are in text format. With mixed it gives each a format of its own, and
// markBinary can then change that.
func beginBind(out []byte, name string, parameters int, mixed bool) ([]byte, int) {
	out, at := reserve(append(out, 'B'))
	out = append(append(append(out, 0), name...), 0)
	formats := 0
	if mixed {
		formats = parameters
	}
	out = append(binary.BigEndian.AppendUint16(out, uint16(formats)), make([]byte, 2*formats)...)
	return binary.BigEndian.AppendUint16(out, uint16(parameters)), at
}

// markBinary sets the format of a parameter in the Bind that begins at at.
func markBinary(out []byte, at int, name string, parameter int) {
	formats := at + 4 + 1 + len(name) + 1 + 2 // after the length, the two names and the count
	binary.BigEndian.PutUint16(out[formats+2*parameter:], 1)
}

// endBind asks for binary where it helps, given the results expected, and for text if there are none.
func endBind(out []byte, at int, expected []result) []byte {
	out = binary.BigEndian.AppendUint16(out, uint16(len(expected)))
	for _, column := range expected {
		if readsBinary(column.oid) {
			out = append(out, 0, 1)
		} else {
			out = append(out, 0, 0)
		}
	}
	return endMessage(out, at)
}
