//go:build linux

package scenario

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/chaos/sim/machine"
	"github.com/sgtdb/sgt/internal/wake"
)

// The faults that destroy data, as far as losses allows.

const pageBytes = 4096

// replaceDisk gives m an empty one. m may die again in its first start.
func (s *strike) replaceDisk(m *member, meanwhile func()) {
	s.outage([]*member{m}, machine.Pick(s.killNode, s.cutPower), func() {
		s.emptyDisk(m)
		meanwhile()
	})
	if machine.OneIn(3) {
		s.crashWithin(m, firstStartChanges)
	}
	s.tasks.Go(func() {
		for wake.Sleep(s.ctx, time.Second) && !s.replaced(m) {
			continue
		}
	})
}

func (s *strike) wipe() bool {
	if !s.tryWriteOff(s.victim) {
		return false
	}
	s.replaceDisk(s.victim, nothing)
	return true
}

// deadDisk leaves the node running, and the others unaware, until the disk is replaced.
func (s *strike) deadDisk() bool {
	m := s.victim
	if !s.tryWriteOff(m) {
		return false
	}
	s.say("the disk of %s dies", m.Name)
	m.Disk.Hung++
	wake.Sleep(s.ctx, machine.Between(0, 10*time.Second))
	s.replaceDisk(m, func() { m.Disk.Hung-- })
	return true
}

// drawMask returns a bit, a whole byte, or noise in one.
func drawMask() []byte { return []byte{machine.Pick(1<<rand.N(8), 0xff, 1+rand.N[byte](255))} }

func dataFile(m *member) (path string, data []byte) {
	path = filepath.Join(m.Name, "data.db")
	data, _ = os.ReadFile(path) // it may have none yet
	return path, data
}

// flipValue damages every copy of one value in a file, since all but one are in
// pages that are no longer in use. It needs a roomy backlog, as flipPage does: a node
// that is down for too long loses its slots, however damaged the others may secretly be.
func (s *strike) flipValue() bool {
	if !s.roomy() {
		return false
	}
	m := s.victimThat((*member).stores)
	v, ok := s.look()
	path, data := dataFile(m)
	for _, i := range rand.Perm(load.ArchiveKeys) {
		key, mark := load.ArchiveKey(i), load.ArchiveMark(i)
		if !ok || !bytes.Contains(data, mark) || !v.mayLoseValue(m, key) {
			continue
		}
		s.hit(m)
		s.say("the value of %s", key)
		s.losses.values[m] = append(s.losses.values[m], key)
		s.losses.changes++
		mask, into := drawMask(), rand.N(len(mark))
		for at := 0; bytes.Contains(data[at:], mark); at += len(mark) {
			at += bytes.Index(data[at:], mark)
			m.Disk.Flip(path, int64(at+into), mask)
		}
		return true
	}
	return false
}

// flipPage favours the start of a page, where bbolt keeps its structure.
func (s *strike) flipPage() bool {
	if !s.roomy() {
		return false
	}
	m := s.victimThat((*member).stores)
	if !s.tryWriteOff(m) {
		return false
	}
	s.hit(m)
	path, data := dataFile(m)
	var pages []int
	for at := 0; at+pageBytes <= len(data); at += pageBytes {
		if binary.LittleEndian.Uint64(data[at:]) == uint64(at/pageBytes) { // one that has been written begins with its number
			pages = append(pages, at)
		}
	}
	for range min(len(pages), 1+rand.N(4)) { // many are no longer in use
		at := machine.Pick(pages...) + rand.N(machine.Pick(16, 128, pageBytes))
		s.say("byte %d of page %d", at%pageBytes, at/pageBytes)
		m.Disk.Flip(path, int64(at), drawMask())
	}
	return true
}

// flipLog favours the start of the latest write, which a reader must tell from a torn one.
func (s *strike) flipLog() bool {
	m := s.victimThat((*member).coordinates)
	if !s.tryWriteOff(m) {
		return false
	}
	s.outage(machine.Pick(s.crowd(m), s.members), machine.Pick(s.killNode, s.cutPower), func() {
		path := filepath.Join(m.Name, "raft.journal")
		snapshots, _ := filepath.Glob(filepath.Join(m.Name, "snapshots", "*", "*")) // the pattern is well formed
		if len(snapshots) > 0 && machine.OneIn(3) {
			path = machine.Pick(snapshots...)
		}
		at, size := m.Disk.LastWrite(path)
		if size == 0 {
			return
		}
		mask := drawMask()
		switch rand.N(5) {
		case 0: // an earlier write
			at = rand.N(at + 1)
		case 1: // a garbled sector
			mask = make([]byte, 512)
			for i := range mask {
				mask[i] = byte(rand.N(256))
			}
		default:
			at += int64(rand.N(min(size, machine.Pick(8, 32, size))))
		}
		s.say("%d bytes at %d of %s", len(mask), at, path)
		m.Disk.Flip(path, at, mask)
	})
	return true
}
