package main

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"strings"
)

// hardware describes the machine, and leaves out what the system does not tell.
func hardware(dir string) string {
	parts := []string{fmt.Sprintf("%d cores", runtime.GOMAXPROCS(0))} // which heeds a container's limit
	if model := procField("cpuinfo", "model name"); model != "" {
		parts[0] += " of " + model
	}
	if kib, err := strconv.ParseFloat(strings.TrimSuffix(procField("meminfo", "MemTotal"), " kB"), 64); err == nil {
		parts = append(parts, fmt.Sprintf("%.0f GiB of memory", kib/(1<<20)))
	}
	if out, err := exec.Command("df", "--output=fstype", "--", dir).Output(); err == nil {
		kind := strings.TrimSpace(strings.TrimPrefix(string(out), "Type"))
		if parts = append(parts, "data on "+kind); kind == "tmpfs" {
			say("Warning: %s is in memory, where fsync is free; give --dir on a disk", dir)
		}
	}
	return strings.Join(append(parts, runtime.GOOS+"/"+runtime.GOARCH, runtime.Version()), ", ")
}

func procField(file, name string) string {
	text, _ := os.ReadFile("/proc/" + file)
	if match := regexp.MustCompile(`(?m)^` + name + `\s*:\s*(.*)$`).FindSubmatch(text); match != nil {
		return string(match[1])
	}
	return ""
}
