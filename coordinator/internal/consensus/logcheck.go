package consensus

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/hashicorp/raft"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// sealedStore gives each entry in raft.db a checksum that also covers its index,
// term and type. That goes in the field for extensions, which 0.2 leaves empty and ignores.
type sealedStore struct{ raft.LogStore }

func sealOf(log *raft.Log) []byte {
	head := binary.BigEndian.AppendUint64(nil, log.Index)
	head = append(binary.BigEndian.AppendUint64(head, log.Term), byte(log.Type))
	return binary.BigEndian.AppendUint32(nil, crc32.Update(crc32.Checksum(head, castagnoli), castagnoli, log.Data))
}

func (s sealedStore) StoreLog(log *raft.Log) error { return s.StoreLogs([]*raft.Log{log}) }

func (s sealedStore) StoreLogs(logs []*raft.Log) error {
	sealed := make([]*raft.Log, len(logs))
	for i, log := range logs {
		sealed[i] = new(*log)
		sealed[i].Extensions = sealOf(log)
	}
	return s.LogStore.StoreLogs(sealed)
}

func (s sealedStore) GetLog(index uint64, log *raft.Log) error {
	*log = raft.Log{}
	if err := s.LogStore.GetLog(index, log); err != nil {
		return err
	}
	seal := log.Extensions
	log.Extensions = nil
	if log.Index != index || log.Term == 0 || len(seal) > 0 && !bytes.Equal(seal, sealOf(log)) {
		return errors.New("it does not match its checksum")
	}
	return nil
}

// check reads the whole log as the node starts. What follows the snapshot must be
// whole. What the snapshot covers is only kept for followers, and goes if it is not.
func (s *logStore) check(snapshot position) error {
	all := *s.span.Load()
	if all.last > snapshot.index && !all.has(snapshot.index+1) {
		return blame(s.path, fmt.Errorf("its log begins at entry %d, and the Raft snapshots reach entry %d", all.first, snapshot.index))
	}
	var log raft.Log
	for index, term := snapshot.index+1, uint64(0); index <= all.last; index, term = index+1, log.Term {
		if err := s.read(index, &log); err != nil {
			return err
		}
		if log.Term < term {
			return blame(s.path, fmt.Errorf("entry %d is older than the one before it", index))
		}
		s.growth.add(&log)
	}
	if all.last == 0 || all.first > snapshot.index {
		return nil
	}
	for index := snapshot.index; index >= all.first; index-- {
		if s.read(index, &log) != nil || index == snapshot.index && log.Term != snapshot.term {
			return s.DeleteRange(0, snapshot.index)
		}
	}
	return nil
}

// dropDetached deletes the entries that a new snapshot covers, unless they lead up
// to it. Otherwise they may be a deposed leader's, and this node would one day
// send them to a follower as committed.
//
// Raft offers IsMonotonic for this, and then deletes the whole log. But that takes
// acknowledged entries after the snapshot too, and Raft goes on believing that it
// has them, so that it rejects every later append.
func dropDetached(logs raft.LogStore, snapshot position) error {
	first, err := logs.FirstIndex()
	if err != nil || first == 0 || first > snapshot.index {
		return err
	}
	var log raft.Log
	switch err := logs.GetLog(snapshot.index, &log); {
	case err == nil && log.Term == snapshot.term:
		return nil
	case err != nil && !errors.Is(err, raft.ErrLogNotFound):
		return err
	}
	return logs.DeleteRange(first, snapshot.index)
}
