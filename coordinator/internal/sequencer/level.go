package sequencer

import "github.com/sgtdb/sgt/internal/wire"

// levels is where the cluster's level stands.
type levels struct {
	logged  uint32 // only this one may be relied on
	decided uint32 // in this epoch
	wait    string // what holds back the one after decided
	passing bool   // that may soon pass
}

// DecidedLevel returns the level that the cluster has once all decisions are in the log.
func (s *Sequencer) DecidedLevel() uint32 {
	return max(s.level.decided, s.level.logged, wire.FirstLevel)
}

// RaiseLevel says that the nodes allow this level.
func (s *Sequencer) RaiseLevel(level uint32) {
	if level > s.DecidedLevel() {
		s.level.decided, s.log.open().entry.Level = level, level
	}
}

// AwaitLevel says why the level cannot be raised further, and whether that may soon pass.
func (s *Sequencer) AwaitLevel(reason string, passing bool) {
	s.level.wait, s.level.passing = reason, passing
}

// CheckLevel refuses a feature, named in the plural, until the log has its level.
func (s *Sequencer) CheckLevel(level uint32, feature string) *wire.Reply {
	if s.level.logged >= level {
		return nil
	}
	code := wire.Code_CODE_UNSUPPORTED
	if s.level.passing || s.level.decided >= level {
		code = wire.Code_CODE_UNAVAILABLE
	}
	return refusal(code, "%s need every %s to be upgraded, and %s", feature, wire.LevelNeeds(level), s.level.waitFor(level))
}

// waitFor says why the log does not have level yet, or nothing if it has.
func (l levels) waitFor(level uint32) string {
	switch {
	case l.logged >= level:
		return ""
	case l.decided >= level:
		return "the leader is about to record that they are"
	}
	return l.wait
}

// Skip has the log move the position on. The leader must end the epoch after that entry.
func (s *Sequencer) Skip(to uint64) {
	e := &s.log.open().entry
	e.SkipTo = max(e.SkipTo, to)
}
