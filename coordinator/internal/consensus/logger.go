package consensus

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
)

// repeatAfter is how long one of Raft's complaints is not logged again.
const repeatAfter = 30 * time.Second

// raftLogger keeps Raft quiet when all is well, and brief when a peer is down.
// What it holds back still shows at the debug level.
type raftLogger struct {
	hclog.Logger
	muted atomic.Bool // during a shutdown

	mu   sync.Mutex
	last map[string]time.Time // by message, of which Raft has a fixed few
}

func newRaftLogger(log hclog.Logger) *raftLogger {
	return &raftLogger{Logger: log.Named("raft"), last: map[string]time.Time{}}
}

func (l *raftLogger) Info(msg string, args ...any)  { l.Debug(msg, args...) }
func (l *raftLogger) Warn(msg string, args ...any)  { l.Log(l.level(msg, hclog.Warn), msg, args...) }
func (l *raftLogger) Error(msg string, args ...any) { l.Log(l.level(msg, hclog.Error), msg, args...) }

func (l *raftLogger) level(msg string, level hclog.Level) hclog.Level {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.muted.Load() || time.Since(l.last[msg]) < repeatAfter {
		return hclog.Debug
	}
	l.last[msg] = time.Now()
	return level
}
