package bridge

import "github.com/steward/steward/internal/driver"

// NewDatabase returns a *pctx.Database on d.
var NewDatabase func(d driver.Driver) any
