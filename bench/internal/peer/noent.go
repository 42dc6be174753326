//go:build !ent

package peer

import (
	"context"
	"errors"
)

// HasEnt says whether this build includes ent's generated client.
const HasEnt = false

func openEnt(context.Context, Config) (Peer, error) {
	return nil, errors.New("this build leaves ent out; run go generate ./... and build with -tags ent")
}
