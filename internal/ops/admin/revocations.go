package admin

import "github.com/sgtdb/sgt/internal/wire"

// revocationWarnings names the nodes that let in a holder whom another node refuses.
func (s *Survey) revocationWarnings() (warnings []string) {
	var newest int64
	for _, n := range s.Nodes {
		newest = max(newest, n.Status.GetRevocationsUnix())
	}
	for _, n := range s.Nodes {
		switch {
		case n.Status == nil || n.Status.RevocationsUnix == newest:
		case n.Status.KnownLevel() < wire.LevelRevocation:
			warnings = append(warnings, n.Member.Name+": it runs an older sgt, which ignores ca.crl and lets revoked holders in; upgrade it")
		default:
			warnings = append(warnings, n.Member.Name+": it lacks the newest ca.crl, and may let revoked holders in; copy that to its TLS folder")
		}
	}
	return warnings
}
