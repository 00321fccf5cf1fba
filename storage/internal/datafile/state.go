package datafile

import (
	"encoding/binary"
	"errors"
	"slices"
	"sync"

	"github.com/sgtdb/sgt/internal/disk/pages"
)

// state is the file as one transaction left it.
type state struct {
	head
	source  *pages.File
	pages   *pages.Snapshot
	buckets map[string]*pages.Bucket // nil if they cannot be trusted
	readers sync.WaitGroup
}

func stateAfter(file *pages.File, transaction uint64, h head) (*state, error) {
	snapshot, err := file.After(transaction)
	if err != nil {
		return nil, err
	}
	s := &state{head: h, source: file, pages: snapshot}
	snapshot.Load()
	s.findBuckets()
	return s, nil
}

// names lists the buckets that s should have.
func (h *head) names() []string {
	switch {
	case h.format == firstFormat:
		return []string{currentBucket1, oldBucket1, metaBucket}
	case h.totals.Migrating:
		return slices.Concat(bucketNames, []string{currentBucket1, oldBucket1})
	}
	return bucketNames
}

// findBuckets checks that each root is that of its own tree. In another's, all
// records would look right.
func (s *state) findBuckets() {
	buckets := map[string]*pages.Bucket{}
	for _, name := range s.names() {
		b := s.pages.Bucket(name)
		if b == nil {
			panic(errors.New("it has no bucket named " + name))
		}
		first := b.FirstKey()
		if !s.mayStart(name, b.Sequence, first) || slices.Contains(chainNames, name) && uint64(linkTo(first)) != b.Sequence {
			panic(errors.New("its bucket " + name + " does not start as it should"))
		}
		buckets[name] = b
	}
	s.buckets = buckets
}

// firstLink returns the link to the first record of a chain, whose bucket has this sequence.
func (h *head) firstLink(name string, sequence uint64) uint32 {
	if i := slices.Index(chainNames, name); i >= 0 && i < len(h.firstLinks) {
		return h.firstLinks[i]
	}
	return uint32(sequence)
}

// mayStart reports whether a bucket with this sequence can have this first key.
func (h *head) mayStart(name string, sequence uint64, first []byte) bool {
	switch name {
	case keysBucket, historyBucket, overtakenBucket:
		return linkTo(first) == h.firstLink(name, sequence)
	case chunksBucket:
		return first == nil || len(first) == numberBytes && binary.BigEndian.Uint64(first) < sequence
	case metaBucket:
		return string(first) == checkpointKey
	}
	return true
}

func (s *state) salvage(names ...string) *pages.Salvage {
	var wanted []pages.Want
	for _, name := range names {
		wanted = append(wanted, pages.Want{Name: name, Starts: func(sequence uint64, key []byte) bool { return s.mayStart(name, sequence, key) }})
	}
	return s.pages.Salvage(wanted)
}
