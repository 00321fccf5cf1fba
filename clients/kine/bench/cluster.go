package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"
)

// etcdCommand as the first argument makes this program an etcd server.
const etcdCommand = "etcd-server"

// cluster is the processes of one run.
type cluster struct {
	dir       string
	processes []*exec.Cmd
	etcd      *clientv3.Client
	metrics   []string // the addresses of sgt's
}

func addr(offset int) string { return "127.0.0.1:" + strconv.Itoa(*basePort+offset) }

func (c *cluster) launch(program string, args ...string) error {
	cmd := exec.Command(program, args...)
	cmd.Stderr = os.Stderr
	err := cmd.Start()
	if err == nil {
		c.processes = append(c.processes, cmd)
	}
	return err
}

// stop returns the CPU time that the processes have used, their start included.
func (c *cluster) stop() (cpu time.Duration) {
	if c.etcd != nil {
		c.etcd.Close()
	}
	for _, cmd := range c.processes {
		_ = cmd.Process.Kill()
	}
	for _, cmd := range c.processes {
		_ = cmd.Wait()
		cpu += cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
	}
	c.processes, c.etcd = nil, nil
	os.RemoveAll(c.dir)
	return cpu
}

// await calls try until it succeeds.
func await(ctx context.Context, try func() error) error {
	for {
		err := try()
		if err == nil || ctx.Err() != nil {
			return err
		}
		time.Sleep(50 * time.Millisecond)
	}
}

func dial(addr string) (*clientv3.Client, error) {
	return clientv3.New(clientv3.Config{Endpoints: []string{addr}, Logger: zap.NewNop()})
}

func startKine(ctx context.Context, c *cluster) (err error) {
	var addrs []string
	for i := range *members {
		addrs, c.metrics = append(addrs, addr(i)), append(c.metrics, addr(10+i))
	}
	peers := strings.Join(addrs, ",")
	for i := range *members {
		name := fmt.Sprint("n", i)
		err := c.launch(*sgtProgram, "node", "--dir", filepath.Join(c.dir, name), "--name", name, "--zone", name, "--listen", addrs[i], "--http", c.metrics[i],
			"--peers", peers, "--replicas", strconv.Itoa(cmp.Or(*replicas, *members)), "--log-level", "error")
		if err != nil {
			return err
		}
	}
	err = await(ctx, func() error {
		return exec.CommandContext(ctx, *sgtProgram, "put", "--addr", peers, "ready", "yes").Run()
	})
	if err != nil {
		return err
	}
	if err := c.launch(*kineProgram, "--addr", peers, "--listen", addr(20)); err != nil {
		return err
	}
	c.etcd, err = dial(addr(20))
	if err == nil {
		_, err = c.etcd.Get(ctx, "ready")
	}
	return err
}

// aborts sums what sgt's nodes have counted. etcd has none: a comparison that fails ends the run.
func (c *cluster) aborts(ctx context.Context) (sum int, _ error) {
	for _, addr := range c.metrics {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+addr+"/metrics", nil)
		if err != nil {
			return 0, err
		}
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			return 0, err
		}
		page, err := io.ReadAll(response.Body)
		response.Body.Close()
		if err != nil {
			return 0, err
		}
		_, rest, _ := strings.Cut(string(page), "\n"+`sgt_aborts_total{cause="conflict"} `)
		var n float64
		if _, err := fmt.Sscan(rest, &n); err != nil {
			return 0, fmt.Errorf("the metrics at %s lack the aborts: %w", addr, err)
		}
		sum += int(n)
	}
	return sum, nil
}

// startEtcd connects to the leader, which saves etcd a hop.
func startEtcd(ctx context.Context, c *cluster) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	var peers []string
	for i := range *members {
		peers = append(peers, fmt.Sprintf("e%d=http://%s", i, addr(10+i)))
	}
	for i, member := range peers {
		name, peer, _ := strings.Cut(member, "=")
		file, url := filepath.Join(c.dir, name+".json"), "http://"+addr(i)
		settings, _ := json.Marshal(map[string]string{
			"name": name, "data-dir": filepath.Join(c.dir, name), "log-level": "fatal", "initial-cluster": strings.Join(peers, ","),
			"listen-client-urls": url, "advertise-client-urls": url, "listen-peer-urls": peer, "initial-advertise-peer-urls": peer,
		})
		if err := errors.Join(os.WriteFile(file, settings, 0o600), c.launch(self, etcdCommand, file)); err != nil {
			return err
		}
	}
	return await(ctx, func() error {
		for i := range *members {
			etcd, err := dial(addr(i))
			if err != nil {
				return err
			}
			status, err := etcd.Status(ctx, addr(i))
			if err == nil && status.Leader == status.Header.MemberId {
				c.etcd = etcd
				return nil
			}
			etcd.Close()
		}
		return errors.New("it has no leader")
	})
}

func serveEtcd(ctx context.Context, settings string) error {
	cfg, err := embed.ConfigFromFile(settings)
	if err != nil {
		return err
	}
	cfg.WarningApplyDuration, cfg.WarningUnaryRequestDuration = time.Hour, time.Hour // it formats even the warnings that it drops
	etcd, err := embed.StartEtcd(cfg)
	if err != nil {
		return err
	}
	select {
	case err = <-etcd.Err():
	case <-ctx.Done():
	}
	return err
}
