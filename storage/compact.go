package storage

import (
	"context"
	"errors"
	"fmt"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// Compact gives the file's free pages back to the file system, while the node serves.
func (s service) Compact(_ *wire.CompactRequest, stream rpc.Storage_CompactServer) error {
	out := link.NewSender(stream.Send, nil)
	defer out.Close()
	result, err := s.compact(stream.Context())
	if s.store.File.IsDamage(err) {
		return errors.New("it has found damage in its file, and is repairing that; try again afterwards")
	}
	if err != nil {
		return err
	}
	s.log.Info("compacted", "bytes_before", result.BytesBefore, "bytes_after", result.BytesAfter)
	return out.Send(result)
}

func (s *Storage) compact(ctx context.Context) (*wire.Compaction, error) {
	if err := s.local(s.store.Flush()); err != nil { // so that recent deletes count
		return nil, err
	}
	before, err := s.measureSpace()
	if err != nil {
		return nil, err
	}
	if need := before.needForSecondFile(); need > before.freeOnDisk {
		return nil, fmt.Errorf("a compaction needs %s free on its disk, which has %s; new values use the %s that are free in its file all the same",
			mebibytes(need), mebibytes(before.freeOnDisk), mebibytes(before.freeInFile))
	}
	err = s.store.Compact(func() error {
		if s.space.Load().filledUp() {
			return errors.New("its disk has filled up during the compaction")
		}
		return ctx.Err()
	})
	if err != nil {
		return nil, err
	}
	after, err := s.measureSpace()
	return &wire.Compaction{BytesBefore: before.file, BytesAfter: after.file}, err
}
