//go:build linux

package machine

import (
	"math/rand/v2"
	"os"
	"slices"
	"syscall"
)

// losePower keeps the earlier of the unsynced names, and some of the unsynced writes.
func (d *Disk) losePower(loseAll bool) {
	tear := d.MayTear()
	defer asSimulator()()
	for _, f := range d.files {
		if len(f.unsynced) == 0 {
			continue
		}
		chance := Pick(0.0, 1)
		if loseAll {
			chance = 0
		} else if tear {
			chance = Pick(0, 0.5, 0.9, 1)
		}
		f.keepSome(chance, Pick[int64](sectorBytes, pageBytes))
	}
	for _, undo := range slices.Backward(d.names[rand.N(len(d.names)+1):]) {
		undo()
	}
	d.names = nil
}

// keepSome undoes all that was not synced, and then lets each piece of it through by chance.
func (f *file) keepSome(chance float64, pieceBytes int64) {
	for _, c := range slices.Backward(f.unsynced) {
		f.resize(c.sizeBefore)
		f.put(c.before, c.at)
	}
	for _, c := range f.unsynced {
		if c.after == nil && rand.Float64() < chance {
			f.resize(c.at)
		}
		for at, end := c.at, c.at+int64(len(c.after)); at < end; {
			next := min(end, (at/pieceBytes+1)*pieceBytes)
			if rand.Float64() < chance {
				f.put(c.after[at-c.at:next-c.at], at)
			}
			at = next
		}
	}
	f.synced, f.unsynced = f.synced+len(f.unsynced), nil
}

// Wipe puts in an empty disk. The host must have no process.
func (d *Disk) Wipe() {
	defer asSimulator()()
	check(os.RemoveAll(d.host.Name))
	d.files, d.names = nil, nil
}

func (d *Disk) fileAt(path string) *file {
	var stat syscall.Stat_t
	if syscall.Stat(path, &stat) != nil {
		return nil
	}
	return d.find(stat.Ino)
}

// LastWrite returns where the latest write to a file went. size is 0 if there was none.
func (d *Disk) LastWrite(path string) (at int64, size int) {
	if f := d.fileAt(path); f != nil {
		return f.last.at, len(f.last.after)
	}
	return 0, 0
}

// Flip inverts the bits of mask in a file, from the byte at on, as far as the file goes.
func (d *Disk) Flip(path string, at int64, mask []byte) {
	defer asSimulator()()
	f := d.fileAt(path)
	if f == nil {
		return
	}
	data := make([]byte, len(mask))
	data = data[:must(syscall.Pread(f.fd, data, at))]
	for i := range data {
		data[i] ^= mask[i]
	}
	d.host.w.Record(f.name, at, data)
	f.put(data, at)
}
