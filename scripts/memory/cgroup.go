package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

const cgroups = "/sys/fs/cgroup"

// ownCgroup returns the folder that limits this process's memory, in either version of cgroups.
func ownCgroup() (string, error) {
	list, err := os.ReadFile("/proc/self/cgroup")
	if err != nil {
		return "", err
	}
	folder := cgroups
	for line := range strings.Lines(string(list)) {
		line = strings.TrimSpace(line)
		if _, path, ok := strings.Cut(line, ":memory:"); ok {
			return filepath.Join(cgroups, "memory", path), nil
		}
		if path, ok := strings.CutPrefix(line, "0::"); ok {
			folder = filepath.Join(cgroups, path)
		}
	}
	return folder, nil
}

// limit gives a cgroup so much memory, and no swap.
func limit(folder string, mib int) error {
	set := func(file, value string) error {
		f, err := os.OpenFile(filepath.Join(folder, file), os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		_, err = f.WriteString(value)
		return errors.Join(err, f.Close())
	}
	bytes := strconv.Itoa(mib << 20)
	if set("memory.limit_in_bytes", bytes) == nil {
		return set("memory.swappiness", "0")
	}
	if err := set("memory.max", bytes); err != nil {
		return fmt.Errorf("%w; give -cgroup a folder that has +memory in its cgroup.subtree_control", err)
	}
	_ = set("memory.swap.max", "0") // absent without swap
	return nil
}
