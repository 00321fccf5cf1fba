package consensus

import (
	"bytes"
	"errors"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/wire"
)

func TestATermAndItsVoteTakeOneWriteAndOutlastARestart(t *testing.T) {
	dir := t.TempDir()
	open := func() *logStore {
		s, err := openLogStore(dir, false, func(err error) { t.Error(err) }, nil)
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	s, candidate := open(), []byte("10.0.0.1:7400")
	err := errors.Join(
		s.SetUint64([]byte(keyTerm), 7), s.SetUint64([]byte(keyVoteTerm), 7), s.Set([]byte(keyCandidate), candidate), s.SetUint64([]byte(keyTerm), 7))
	if err != nil || s.times().count != 1 {
		t.Errorf("%d writes, %v", s.times().count, err)
	}
	if s.SetUint64([]byte(keyVoteTerm), 8) == nil {
		t.Error("it took a vote in a term that is not on its disk")
	}
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}

	s = open()
	term, err1 := s.GetUint64([]byte(keyTerm))
	voteTerm, err2 := s.GetUint64([]byte(keyVoteTerm))
	voted, err3 := s.Get([]byte(keyCandidate))
	// Raft votes again if there is no candidate, or for the same address, which may have changed hands.
	if err := errors.Join(err1, err2, err3, s.Close()); err != nil || term != 7 || voteTerm != 7 || voted == nil || bytes.Equal(voted, candidate) {
		t.Errorf("term %d, a vote in term %d for %q, %v", term, voteTerm, voted, err)
	}
}

func TestADoubtIsCoveredByALeaderOrByAllVoters(t *testing.T) {
	voters := []raft.Server{{ID: "a/1"}, {ID: "b/2"}}
	answer := func(id string, term, index uint64, leader *wire.LeaderStatus) *wire.NodeStatus {
		return &wire.NodeStatus{Member: &wire.Member{Id: id}, Coordinator: &wire.CoordinatorStatus{
			Term: term, Leader: leader, Log: &wire.LogStatus{LastTerm: term, LastIndex: index},
		}}
	}
	justDeposed := answer("2", 4, 9, new(wire.LeaderStatus))
	justDeposed.Coordinator.Term = 5
	for name, c := range map[string]struct {
		a, b *wire.NodeStatus
		want position // zero if unknown
	}{
		"all":              {answer("1", 5, 9, nil), answer("2", 4, 20, nil), position{5, 9}},
		"one is silent":    {answer("1", 5, 9, nil), nil, position{}},
		"one was wiped":    {answer("1", 5, 9, nil), answer("3", 0, 0, nil), position{}},
		"a leader":         {nil, answer("2", 5, 9, new(wire.LeaderStatus)), position{5, 9}},
		"just deposed":     {nil, justDeposed, position{}},
		"a deposed leader": {nil, answer("2", 4, 9, new(wire.LeaderStatus)), position{}},
	} {
		if got, known := coverOf(voters, []*wire.NodeStatus{c.a, c.b}, 5); known != (c.want != position{}) || known && got != c.want {
			t.Errorf("%s: %v, known %v", name, got, known)
		}
	}
}

func TestADoubtKeepsItsFirstCoverAndHearsAnOlderCandidate(t *testing.T) {
	voters := []raft.Server{{ID: "a/1"}}
	answers := func(s *wire.CoordinatorStatus) []*wire.NodeStatus {
		return []*wire.NodeStatus{{Member: &wire.Member{Id: "1"}, Coordinator: s}}
	}
	var d doubt
	d.active.Store(true)
	if d.learn(voters, answers(&wire.CoordinatorStatus{Term: 5}), 5); d.allows(position{9, 9}) {
		t.Fatal("the end of the older node's log is not known yet")
	}
	d.stood.Store(voters[0].ID, position{5, 9})
	d.learn(voters, answers(&wire.CoordinatorStatus{Term: 5}), 5)
	d.learn(voters, answers(&wire.CoordinatorStatus{Term: 5, Log: &wire.LogStatus{LastTerm: 5, LastIndex: 20}}), 5)
	d.learn(voters, answers(nil), 5)
	if !d.allows(position{5, 9}) || d.allows(position{5, 8}) {
		t.Fatalf("the cover is %v", d.cover.Load())
	}
}

func TestAVoteIsNotGivenAgainToAnotherNodeAtTheSameAddress(t *testing.T) {
	var c candidates
	ask := func(term uint64, id string) bool {
		return c.admit(&raft.RequestVoteRequest{Term: term, RPCHeader: raft.RPCHeader{ID: []byte(id), Addr: []byte("host:1")}})
	}
	if got, want := [4]bool{ask(3, "a"), ask(3, "b"), ask(3, "a"), ask(4, "b")}, [4]bool{true, false, true, true}; got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}
