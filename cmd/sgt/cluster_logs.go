package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/ops/localcluster"
	"github.com/sgtdb/sgt/internal/text"
)

const longestLogLine = 16 << 20

func logsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "logs [NODE...]",
		Short:   "Print the end of the logs of some nodes, or of all",
		Example: "  sgt cluster logs\n  sgt cluster logs c1 --lines 200",
	}
	lines := count(20)
	cmd.Flags().VarP(&lines, "lines", "n", "lines from each log")
	return onCluster(cmd, func(_ context.Context, cluster *localcluster.Cluster, names []string) error {
		nodes, err := cluster.Processes()
		if err != nil {
			return err
		}
		var all []string
		for _, n := range nodes {
			all = append(all, n.Name)
		}
		if len(names) == 0 {
			names = all
		}
		for _, name := range names {
			if !slices.Contains(all, name) {
				return fmt.Errorf("there is no node %q; use %s", name, strings.Join(all, ", "))
			}
			if len(names) > 1 {
				fmt.Printf("== %s ==\n", name)
			}
			if err := printEnd(cluster.LogPath(name), int(lines)); err != nil {
				return err
			}
		}
		return nil
	})
}

func printEnd(path string, lines int) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	var last []string
	in := bufio.NewScanner(file)
	in.Buffer(nil, longestLogLine)
	for in.Scan() {
		last = append(last, in.Text())
		last = last[max(len(last)-lines, 0):]
	}
	for _, line := range last {
		fmt.Println(text.Printable(line))
	}
	return in.Err()
}
