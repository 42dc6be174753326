package inspector

import (
	"runtime"
	"strings"
	"unicode"
)

// flushReason rewords a flush's cause, such as "flush before query Item", to follow the word "flush".
// It must be called while the flush is being reported.
func flushReason(cause string) string {
	if cause == "flush" {
		return explicitFlushReason()
	}
	if when, ok := strings.CutPrefix(cause, "flush "); ok {
		return when
	}
	return "caused by " + cause
}

// explicitFlushReason tells who called Manager.Flush. The application may never have, since packages web and repo do.
func explicitFlushReason() string {
	var stack [64]uintptr
	frames := runtime.CallersFrames(stack[:runtime.Callers(2, stack[:])])
	p, reason := thisProgram(), "caused by Manager.Flush"
	for more, reachedFlush := true, false; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		part, name := p.libraryPart(frame.File), frame.Function[strings.LastIndexByte(strings.TrimSuffix(frame.Function, "[...]"), '.')+1:]
		switch name = strings.TrimSuffix(name, "[...]"); {
		case !reachedFlush:
			reachedFlush = part == "pctx" && name == "Flush"
		case part != "web" && part != "repo", name == "ServeHTTP":
			return reason
		case name != "" && unicode.IsUpper(rune(name[0])):
			return "caused by " + map[string]string{"web": "web.", "repo": "Repository."}[part] + name
		default:
			reason = "before the reply is made"
		}
	}
	return reason
}
