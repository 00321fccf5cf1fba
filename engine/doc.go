// Package engine decides which transactions may read and commit. It refuses
// an operation exactly when the operation would close a cycle in the conflict
// graph of the committed transactions and the one that asks.
//
// Commits are numbered 1, 2, 3 and so on; a position is a count of commits.
// The engine keeps only the window: the commits after the oldest position at
// which a live transaction started. docs/algorithm.md shows why that is enough.
//
// An Engine has no I/O, clock or goroutine, holds no values, and is not safe
// for concurrent use.
package engine
