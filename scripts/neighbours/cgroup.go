package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const cgroups = "/sys/fs/cgroup"

// cgroup limits one process. Its two folders are the same in version 2 of cgroups.
type cgroup struct{ memory, disk string }

func (g *cgroup) version1() bool { return g.memory != g.disk }

// ownCgroup returns this process's folder for a controller of version 1, or else that of version 2.
func ownCgroup(list, controller string) string {
	folder := cgroups
	for line := range strings.Lines(list) {
		line = strings.TrimSpace(line)
		if _, path, ok := strings.Cut(line, ":"+controller+":"); ok {
			return filepath.Join(cgroups, controller, path)
		}
		if path, ok := strings.CutPrefix(line, "0::"); ok {
			folder = filepath.Join(cgroups, path)
		}
	}
	return folder
}

// newCgroup makes one with so much memory, and no swap. An empty parent is this process's own.
func newCgroup(parent, name string, mib int) (*cgroup, error) {
	own, err := os.ReadFile("/proc/self/cgroup")
	if err != nil {
		return nil, err
	}
	g := &cgroup{filepath.Join(ownCgroup(string(own), "memory"), name), filepath.Join(ownCgroup(string(own), "blkio"), name)}
	switch {
	case parent != "" && g.version1():
		g.memory = filepath.Join(parent, name)
	case parent != "":
		g.memory, g.disk = filepath.Join(parent, name), filepath.Join(parent, name)
	}
	for _, folder := range g.folders() {
		err = errors.Join(err, os.Mkdir(folder, 0o755))
	}
	if err == nil {
		err = g.limitMemory(strconv.Itoa(mib << 20))
	}
	if err != nil {
		_ = g.remove() // what there is of it
		return nil, err
	}
	return g, nil
}

func (g *cgroup) folders() []string { return slices.Compact([]string{g.memory, g.disk}) }

func (g *cgroup) remove() (err error) {
	for _, folder := range g.folders() {
		err = errors.Join(err, os.Remove(folder))
	}
	return err
}

func set(folder, file, value string) error {
	f, err := os.OpenFile(filepath.Join(folder, file), os.O_WRONLY, 0)
	if err != nil {
		return fmt.Errorf("%w; give -cgroup a folder that has +memory and +io in its cgroup.subtree_control", err)
	}
	_, err = f.WriteString(value)
	return errors.Join(err, f.Close())
}

func (g *cgroup) limitMemory(bytes string) error {
	if g.version1() {
		return errors.Join(set(g.memory, "memory.limit_in_bytes", bytes), set(g.memory, "memory.swappiness", "0"))
	}
	_ = set(g.memory, "memory.swap.max", "0") // absent without swap
	return set(g.memory, "memory.max", bytes)
}

// diskOf returns the numbers of the whole disk that has path.
func diskOf(path string) (string, error) {
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil {
		return "", err
	}
	device := uint64(stat.Dev) //nolint:unconvert // its type differs between systems
	folder := fmt.Sprintf("/sys/dev/block/%d:%d", unix.Major(device), unix.Minor(device))
	if _, err := os.Stat(folder + "/partition"); err == nil {
		folder += "/.."
	}
	numbers, err := os.ReadFile(folder + "/dev")
	if err != nil {
		return "", fmt.Errorf("%w; set TMPDIR to a folder on a disk", err)
	}
	return strings.TrimSpace(string(numbers)), nil
}

// limitReads lets the process read so many times a second from a disk.
func (g *cgroup) limitReads(disk string, perSecond int) error {
	if g.version1() {
		return set(g.disk, "blkio.throttle.read_iops_device", fmt.Sprint(disk, " ", perSecond))
	}
	return set(g.disk, "io.max", fmt.Sprint(disk, " riops=", perSecond))
}

// reads counts what has been read from disks. Version 1 counts only once there is a limit.
type reads struct{ count, bytes int64 }

func (g *cgroup) reads(disk string) (reads, error) {
	if g.version1() {
		count, countErr := os.ReadFile(filepath.Join(g.disk, "blkio.throttle.io_serviced"))
		bytes, bytesErr := os.ReadFile(filepath.Join(g.disk, "blkio.throttle.io_service_bytes"))
		return reads{numberAfter(string(count), disk+" Read"), numberAfter(string(bytes), disk+" Read")}, errors.Join(countErr, bytesErr)
	}
	stat, err := os.ReadFile(filepath.Join(g.disk, "io.stat"))
	_, line, _ := strings.Cut(string(stat), disk+" ")
	return reads{numberAfter(line, "rios="), numberAfter(line, "rbytes=")}, err
}
