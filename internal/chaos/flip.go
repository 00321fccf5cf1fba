package chaos

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// The faults that flip bits in the files of a dead node.

// flip flips a bit in each byte of a file that find names. If there is none, the fault has missed.
func (s *activeStep) flip(name, file string, find func(data []byte, pick int) (offsets []int)) error {
	folder, err := s.folderOf(name)
	if err != nil {
		return err
	}
	path := filepath.Join(folder, file)
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	offsets := find(data, s.Pick)
	s.Missed = len(offsets) == 0
	for _, at := range offsets {
		_, writeErr := f.WriteAt([]byte{data[at] ^ 1<<(s.Pick%8)}, int64(at))
		err = errors.Join(err, writeErr)
	}
	return errors.Join(err, f.Sync(), f.Close())
}

// flipJournal makes a follower forget a commit that only it and the leader have,
// and then gives it time to elect the other follower while the leader is dead.
func (s *activeStep) flipJournal(ctx context.Context) error {
	const electing = 3 * time.Second
	forgetful, behind := s.Nodes[0], s.followers[(s.Pick+1)%len(s.followers)]
	everybody := []string{fault.Everybody}
	if _, err := s.cluster.SetFaults(ctx, &wire.Faults{DeafTo: everybody, MuteTo: everybody}, behind); err != nil {
		return err
	}
	if err := s.awaitCommit(ctx, s.load.Now()); err != nil {
		return err
	}
	for _, name := range []string{forgetful, behind, s.leader} { // the leader last, so that its answers get out
		if err := s.crash(ctx, name); err != nil {
			return err
		}
	}
	if err := s.flip(forgetful, "raft.journal", inLastFrame); err != nil {
		return err
	}
	warned := s.watchLog(forgetful, "raft.journal")
	s.least, s.dead = electing, leader(s)
	s.afterwards = func(context.Context) error {
		if !s.Missed && !warned() {
			return fmt.Errorf("%s did not warn of its damaged journal", forgetful)
		}
		return nil
	}
	return s.cluster.Launch(ctx, forgetful, behind)
}

// inLastFrame knows this much of a journal: each frame starts a page, with the
// salt that follows the first line and the format byte, and 8 more bytes of head.
func inLastFrame(journal []byte, pick int) []int {
	const page, saltBytes, headBytes = 4096, 8, 16
	if len(journal) < page {
		return nil
	}
	salt := journal[bytes.IndexByte(journal[:page/2], '\n')+2:][:saltBytes]
	for at := (len(journal)/page - 1) * page; at > 0; at -= page {
		if bytes.HasPrefix(journal[at:], salt) {
			return []int{at + headBytes + pick%8}
		}
	}
	return nil
}

// flipData damages one key or its value. The damage must be gone when the step
// ends, since the next may take the only other copy.
func (s *activeStep) flipData(ctx context.Context) error {
	if err := s.kill(ctx); err != nil {
		return err
	}
	if err := s.flip(s.Nodes[0], "data.db", inFiller); err != nil {
		return err
	}
	s.afterwards = func(ctx context.Context) error {
		return s.awaitStatus(ctx, "a healthy cluster", func(sum admin.Summary) bool { return sum.Healthy })
	}
	refused := s.watchLog(s.Nodes[0], "is damaged")
	launchErr := s.cluster.Launch(ctx, s.Nodes[0])
	var unread error
	for deadline := time.Now().Add(changeTimeout); time.Now().Before(deadline) && wake.Sleep(ctx, statusEvery); {
		if !s.isUp(s.Nodes[0]) {
			if !refused() {
				return errors.Join(fmt.Errorf("%s stopped without naming the damage; its last words: %s", s.Nodes[0], s.lastWords(s.Nodes[0])), launchErr)
			}
			return s.wipe(ctx) // as its message asks
		}
		var wrong error
		wrong, unread = s.compareFiller(ctx)
		if unread == nil {
			s.dead = nil
			return wrong
		}
	}
	return errors.Join(fmt.Errorf("%s neither stopped nor mended itself: %w", s.Nodes[0], unread), ctx.Err())
}

var fillerKey = regexp.MustCompile(load.FillerPrefix + `\d{3}`)

// inFiller picks a byte in or just after a key. It takes every copy of that key,
// since all but one are in pages that are no longer in use.
func inFiller(data []byte, pick int) (offsets []int) {
	keys := fillerKey.FindAllIndex(data, -1)
	if len(keys) == 0 {
		return nil
	}
	text := func(at []int) []byte { return data[at[0]:at[1]] }
	chosen, past := text(keys[pick%len(keys)]), []int{-1, 40}[pick%2]
	for _, at := range keys {
		if bytes.Equal(text(at), chosen) && at[1]+past < len(data) {
			offsets = append(offsets, at[1]+past)
		}
	}
	return offsets
}

func (s *activeStep) readFiller(ctx context.Context, db *client.DB) (contents, error) {
	snapshot, err := s.load.Snapshot(ctx, db, load.FillerPrefix)
	if err != nil {
		return nil, err
	}
	defer snapshot.Close()
	return readAll(ctx, snapshot)
}

// compareFiller reads all of the victim, and compares the filler that nobody
// wrote meanwhile with what clients see. A refusal to answer is not wrong.
func (s *activeStep) compareFiller(ctx context.Context) (wrong, unread error) {
	ctx, cancel := context.WithTimeout(ctx, doomTimeout)
	defer cancel()
	status, err := s.cluster.Serving(ctx)
	if err != nil {
		return nil, err
	}
	db, err := client.Dial(ctx, []string{status.Member.Addr}, client.WithTLS(s.cluster.TLS))
	if err != nil {
		return nil, err
	}
	defer db.Close()
	before, err := s.readFiller(ctx, db)
	if err == nil {
		status, err = s.cluster.Serving(ctx) // for a position after that read
	}
	if err != nil {
		return nil, err
	}
	victim := status.Coordinator.Map.Node(s.Nodes[0])
	held, err := readReplica(ctx, s.cluster.Endpoint(), victim, math.MaxUint64, status.Coordinator.Position)
	if err != nil {
		return nil, err
	}
	after, err := s.readFiller(ctx, db)
	if err != nil {
		return nil, err
	}
	changing := func(key string, _ uint64) bool {
		return !strings.HasPrefix(key, load.FillerPrefix) || before[key] != after[key]
	}
	steady := maps.Clone(after)
	maps.DeleteFunc(steady, changing)
	maps.DeleteFunc(held, changing)
	return held.differs(steady, victim), nil
}
