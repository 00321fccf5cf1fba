package consensus

import (
	"fmt"
	"sync"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
)

// The keys under which Raft keeps its term and its vote.
const (
	keyTerm      = "CurrentTerm"
	keyVoteTerm  = "LastVoteTerm"
	keyCandidate = "LastVoteCand"
)

// ballot is a raft.StableStore with one write for a term and its vote. Raft
// would take three, and a crash between them pairs a term with the wrong
// candidate (raft#661).
//
// Only the term is stored, which Raft does before it votes in it. A node that
// starts takes its vote in that term to be spent, on nobody who could ask again.
type ballot struct {
	save func(term uint64) error

	mu             sync.Mutex
	term, voteTerm uint64
	candidate      []byte
}

func newBallot(term uint64, save func(term uint64) error) *ballot {
	return &ballot{save: save, term: term, voteTerm: term, candidate: []byte("nobody")}
}

func (b *ballot) SetUint64(key []byte, value uint64) (err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case string(key) == keyVoteTerm && value <= b.term:
		b.voteTerm = value
	case string(key) != keyTerm:
		return fmt.Errorf("cannot store %s %d in term %d", key, value, b.term)
	case value != b.term:
		if err = b.save(value); err == nil {
			b.term = value
		}
	}
	return err
}

func (b *ballot) GetUint64(key []byte) (uint64, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch string(key) {
	case keyTerm:
		return b.term, nil
	case keyVoteTerm:
		return b.voteTerm, nil
	}
	return 0, raftboltdb.ErrKeyNotFound
}

func (b *ballot) Set(key, value []byte) error {
	if string(key) != keyCandidate {
		return fmt.Errorf("cannot store %s", key)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.candidate = value
	return nil
}

func (b *ballot) Get(key []byte) ([]byte, error) {
	if string(key) != keyCandidate {
		return nil, raftboltdb.ErrKeyNotFound
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.candidate, nil
}
