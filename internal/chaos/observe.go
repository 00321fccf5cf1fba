package chaos

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/sgtdb/sgt/internal/ops/localcluster"
)

// What a step sees of the nodes from outside: their processes, folders and logs.

// checkAlive returns an error if a node is down that no fault has killed.
func (s *activeStep) checkAlive(ctx context.Context) error {
	nodes, err := s.cluster.Processes()
	for _, n := range nodes {
		if !n.Up && !slices.Contains(s.dead, n.Name) {
			return fmt.Errorf("%s stopped though no fault had hit it; its last words: %s", n.Name, s.lastWords(n.Name))
		}
	}
	return errors.Join(err, ctx.Err())
}

func (s *activeStep) process(name string) (localcluster.Node, error) {
	nodes, err := s.cluster.Processes()
	for _, n := range nodes {
		if n.Name == name {
			return n, nil
		}
	}
	return localcluster.Node{}, errors.Join(fmt.Errorf("the cluster has no node %s", name), err)
}

func (s *activeStep) isUp(name string) bool {
	n, _ := s.process(name) // checkAlive reports the error
	return n.Up
}

func (s *activeStep) folderOf(name string) (string, error) {
	n, err := s.process(name)
	return n.Dir, err
}

func (s *activeStep) logOf(name string) []byte {
	log, _ := os.ReadFile(s.cluster.LogPath(name)) // then it has none
	return log
}

// watchLog returns a function that reports whether a node has logged words since this call.
func (s *activeStep) watchLog(name, words string) func() bool {
	earlier := len(s.logOf(name))
	return func() bool {
		log := s.logOf(name)
		return bytes.Contains(log[min(earlier, len(log)):], []byte(words))
	}
}

func (s *activeStep) lastWords(name string) []byte {
	log := bytes.TrimSpace(s.logOf(name))
	return log[bytes.LastIndexByte(log, '\n')+1:]
}
