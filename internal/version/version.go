// Package version says which build of sgt this is.
package version

import (
	"regexp"
	"runtime/debug"
	"strings"
	"sync"
)

const module = "github.com/sgtdb/sgt"

// Number is the release that these sources are.
const Number = "0.3.0"

// release is set by scripts/dist.sh, to the version in the archive's name.
var release string

// String returns the release, such as v0.3.0. A build from an untagged commit adds
// that, as in v0.3.0+f4467bf, and then ".dirty" after local changes.
func String() string { return version() }

var version = sync.OnceValue(func() string {
	if release != "" {
		return release
	}
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return "v" + Number
	}
	return numbered(Number, recorded(info))
})

// recorded returns the module's version as the go command has it, or "". It also
// looks among the dependencies, since other programs can run a node.
func recorded(info *debug.BuildInfo) string {
	for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
		if m.Path == module && m.Replace == nil && m.Version != "(devel)" {
			return m.Version
		}
	}
	return ""
}

// untagged matches the version that the go command makes up for a commit.
var untagged = regexp.MustCompile(`\d{14}-([0-9a-f]{7})[0-9a-f]{5}(\+dirty)?$`)

// numbered puts number in the place of a version that names no release.
func numbered(number, recorded string) string {
	if m := untagged.FindStringSubmatch(recorded); m != nil {
		return "v" + number + "+" + m[1] + strings.Replace(m[2], "+", ".", 1)
	}
	if recorded == "" || recorded == "devel" {
		return "v" + number
	}
	return recorded
}

// Of02 gives its number to what a node of 0.2 says about itself. That release did not know it.
func Of02(told string) string { return numbered("0.2.0", told) }
