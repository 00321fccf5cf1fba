package storage

import "sync"

// Disks gives some folders a disk of another size.
var Disks sync.Map // folder -> func() (size, free uint64)

func init() {
	diskSpace = func(dir string) (size, free uint64, err error) {
		if measure, ok := Disks.Load(dir); ok {
			size, free = measure.(func() (uint64, uint64))()
			return size, free, nil
		}
		return statDisk(dir)
	}
}
