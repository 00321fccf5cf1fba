package load

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"

	"github.com/sgtdb/sgt/client"
)

// The archive's keys are there from the start and seldom change, so damage to one
// of them lasts. Each value has a mark by which it can be found in a file.
const (
	archivePrefix = "archive/"
	// ArchiveKeys is how many there are.
	ArchiveKeys = 48
)

// ArchiveKey names one of them.
func ArchiveKey(i int) string { return fmt.Sprintf("%s%02d", archivePrefix, i) }

// ArchiveMark is bytes that only the values of that key have.
func ArchiveMark(i int) []byte { return fmt.Appendf(nil, "<mark%02d>", i) }

func putArchive(a *attempt, i int) error {
	numbers := []int64{int64(binary.BigEndian.Uint64(ArchiveMark(i)))}
	if i%16 == 0 {
		numbers = append(numbers, make([]int64, lightNumbers)...)
	}
	return a.put(ArchiveKey(i), numbers...)
}

func openArchive(a *attempt) (err error) {
	for i := 0; i < ArchiveKeys && err == nil; i++ {
		err = putArchive(a, i)
	}
	return err
}

func (l *Load) visitArchive(ctx context.Context, random *rand.Rand) {
	l.once(ctx, l.dbs[0], func(ctx context.Context, a *attempt) error {
		switch random.IntN(8) {
		case 0, 1:
			return l.scanArchive(ctx, a)
		case 2:
			return l.listArchive(ctx, a)
		}
		i := random.IntN(ArchiveKeys)
		if _, err := a.get(ctx, ArchiveKey(i)); err != nil {
			return err
		}
		return putArchive(a, i)
	})
	dawdle(ctx, random, 6*l.cfg.Pace)
}

func (l *Load) scanArchive(ctx context.Context, a *attempt) error {
	found, err := a.scan(ctx, a.tx, archivePrefix)
	if err == nil {
		l.expect(Intact, len(found) == ArchiveKeys, "%s found %d of the archive's %d keys", a.ID, len(found), ArchiveKeys)
	}
	return err
}

// listArchive reads no value.
func (l *Load) listArchive(ctx context.Context, a *attempt) error {
	a.Vague = append(a.Vague, archivePrefix)
	next := ArchiveKeys - 1
	for key, err := range a.tx.Keys(ctx, client.Range{Start: []byte(ArchiveKey(0)), End: []byte(ArchiveKey(ArchiveKeys)), Reverse: true}) {
		if err != nil {
			return err
		}
		l.expect(Intact, string(key) == ArchiveKey(next), "%s listed %s in place of %s", a.ID, key, ArchiveKey(next))
		next--
	}
	count, err := a.tx.Count(ctx, client.Prefix([]byte(archivePrefix)))
	if err == nil {
		l.expect(Intact, next < 0 && count == ArchiveKeys, "%s listed %d and counted %d of the archive's %d keys", a.ID, ArchiveKeys-1-next, count, ArchiveKeys)
	}
	return err
}
