package inspector

import (
	"fmt"
	"path"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
)

// caller is the line of the application that led to an event. If the library acted alone, only Function is set, to the
// package that did.
type caller struct {
	Line     string // file:line, relative to the main module so that it tells nothing of the machine
	Function string
}

// carriers are the modules that come between the application and an event without having asked for it.
var carriers = []string{"github.com/jmoiron/sqlx", "github.com/jackc/", "github.com/go-chi/", "github.com/felixge/httpsnoop"}

type program struct {
	libraryDir   string // as the compiler saw it
	standardDir  string // empty under -trimpath
	module, main string // import paths
}

var thisProgram = sync.OnceValue(func() (p program) {
	_, file, _, _ := runtime.Caller(0)
	p.libraryDir = strings.TrimSuffix(file, "web/inspector/caller.go")
	var self [1]uintptr
	runtime.Callers(0, self[:])
	frame, _ := runtime.CallersFrames(self[:]).Next()
	p.standardDir, _, _ = strings.Cut(frame.File, "runtime/"+path.Base(frame.File))
	if info, ok := debug.ReadBuildInfo(); ok {
		p.module, p.main = info.Main.Path, info.Path
	}
	return p
})

func findCaller() caller {
	var stack [64]uintptr
	frames := runtime.CallersFrames(stack[:runtime.Callers(2, stack[:])])
	p, found := thisProgram(), caller{}
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		pkg := packageOf(frame.Function)
		if part := p.libraryPart(frame.File); part != "" {
			found.Function = part
		} else if !p.isStandard(frame.File) && !isCarrier(pkg) {
			name := strings.TrimPrefix(frame.Function, pkg+".")
			return caller{Line: fmt.Sprintf("%s:%d", path.Join(p.directory(pkg), path.Base(frame.File)), frame.Line), Function: name}
		}
		// Beyond the handler there is only middleware that passed the request on.
		if strings.HasSuffix(frame.Function, ".ServeHTTP") {
			break
		}
	}
	return found
}

// libraryPart returns which of Steward's packages a file is in, or "". Like isStandard, it goes by the file because a
// closure is named after the function into which it was inlined.
func (p program) libraryPart(file string) string {
	rest, within := strings.CutPrefix(file, p.libraryDir)
	part, _, _ := strings.Cut(rest, "/")
	if within && !strings.HasSuffix(file, "_test.go") && slices.Contains([]string{"pctx", "repo", "middleware", "web", "internal"}, part) {
		return part
	}
	return ""
}

func (p program) isStandard(file string) bool {
	if p.standardDir != "" {
		return strings.HasPrefix(file, p.standardDir)
	}
	host, _, _ := strings.Cut(file, "/")
	return !strings.Contains(host, ".") && !strings.HasPrefix(file, p.module+"/")
}

func isCarrier(pkg string) bool {
	return slices.ContainsFunc(carriers, func(prefix string) bool { return strings.HasPrefix(pkg, prefix) })
}

// directory returns where a package is in the main module, or its import path if it is in another.
func (p program) directory(pkg string) string {
	if pkg == "main" {
		pkg = p.main
	}
	if pkg = strings.TrimSuffix(strings.ReplaceAll(pkg, "%2e", "."), "_test"); pkg == p.module || pkg == "command-line-arguments" {
		return ""
	}
	return strings.TrimPrefix(pkg, p.module+"/")
}

// packageOf returns the import path in a name such as example.com/shop/cart.(*Cart).Add.
func packageOf(function string) string {
	slash := strings.LastIndexByte(function, '/') + 1
	name, _, _ := strings.Cut(function[slash:], ".")
	return function[:slash] + name
}
