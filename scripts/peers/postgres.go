package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"github.com/jackc/pgx/v5"

	"github.com/sgtdb/sgt/internal/workload"
)

// Durability stays at its defaults. Scans of a whole table, and locks on a whole
// page, would make transactions conflict that share no row.
var postgresSettings = []string{
	"listen_addresses=127.0.0.1", "unix_socket_directories=", "max_connections=" + strconv.Itoa(maxConnections+10),
	"synchronous_standby_names=ANY 1 (*)", "hot_standby=off", "max_wal_size=4GB", "checkpoint_timeout=1h",
	"enable_seqscan=off", "enable_bitmapscan=off", "enable_hashjoin=off", "enable_mergejoin=off",
	"plan_cache_mode=force_generic_plan", "jit=off",
	"max_pred_locks_per_page=16", "max_pred_locks_per_relation=1024", "max_pred_locks_per_transaction=1024",
	"log_min_messages=fatal", // or every abort is logged
}

type postgres struct {
	bin     string
	buffers string
	pool    int // 0 to find the best

	site  *site
	url   string
	conns []*pgx.Conn

	mu     sync.Mutex
	admin  *pgx.Conn
	tables map[string]*table
}

func (p *postgres) start(ctx context.Context, s *site) (_ string, err error) {
	p.site, p.tables = s, map[string]*table{}
	if err := errors.Join(p.findPrograms(), dropRoot(s)); err != nil {
		return "", err
	}
	// Other users of the machine can reach the port, but not this folder.
	password := rand.Text()
	p.url = fmt.Sprintf("postgres://bench:%s@%s/postgres?sslmode=disable", password, s.addr(0))
	for name, text := range map[string]string{"password": password, "pgpass": "*:*:*:bench:" + password} {
		if err := s.writeSecret(name, text); err != nil {
			return "", err
		}
	}
	if err := s.run(p.program("initdb"), "-D", "p0", "-U", "bench", "--auth=scram-sha-256", "--pwfile=password", "--no-locale", "--no-sync"); err != nil {
		return "", err
	}
	if err := p.serve(0); err != nil {
		return "", err
	}
	if err := s.await(ctx, func(ctx context.Context) (err error) { p.admin, err = p.connect(ctx); return err }); err != nil {
		return "", err
	}
	version, _, _ := strings.Cut(p.admin.PgConn().ParameterStatus("server_version"), " ")
	return "PostgreSQL " + version + ", at SERIALIZABLE: the log and all values on a primary and 2 standbys; a commit waits until the primary and 1 standby have synced it", p.startStandbys(ctx)
}

func (p *postgres) startStandbys(ctx context.Context) error {
	source := fmt.Sprintf("host=127.0.0.1 port=%d user=bench passfile='%s'", p.site.basePort, filepath.Join(p.site.dir, "pgpass"))
	for i := 1; i <= 2; i++ {
		if err := p.site.run(p.program("pg_basebackup"), "-d", source, "-D", "p"+strconv.Itoa(i), "-R", "-w", "--checkpoint=fast", "--no-sync"); err != nil {
			return err
		}
		if err := p.serve(i); err != nil {
			return err
		}
	}
	return p.site.await(ctx, p.caughtUp)
}

func (p *postgres) caughtUp(ctx context.Context) error {
	var standbys int
	err := p.admin.QueryRow(ctx, "SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'quorum' AND replay_lsn >= pg_current_wal_flush_lsn()").Scan(&standbys)
	if err == nil && standbys != 2 {
		err = fmt.Errorf("%d of 2 standbys follow", standbys)
	}
	return err
}

func (p *postgres) program(name string) string { return filepath.Join(p.bin, name) }

func (p *postgres) findPrograms() (err error) {
	if debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin"); p.bin == "" && len(debian) > 0 {
		p.bin = debian[len(debian)-1]
	}
	initdb, err := exec.LookPath(p.program("initdb"))
	if err != nil {
		return fmt.Errorf("%w; install the postgresql package, give --postgres-bin, or leave it out of --systems", err)
	}
	p.bin, err = filepath.Abs(filepath.Dir(initdb))
	return err
}

// dropRoot hands the site to an ordinary user, since PostgreSQL refuses root.
func dropRoot(s *site) error {
	if os.Geteuid() != 0 {
		return nil
	}
	u, err := user.Lookup("nobody")
	if err != nil {
		return err
	}
	uid, uidErr := strconv.Atoi(u.Uid)
	gid, gidErr := strconv.Atoi(u.Gid)
	if err := errors.Join(uidErr, gidErr); err != nil {
		return err
	}
	s.user = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	return os.Chown(s.dir, uid, gid)
}

func (p *postgres) serve(i int) error {
	name := "p" + strconv.Itoa(i)
	args := []string{"-D", name, "-p", strconv.Itoa(p.site.basePort + i), "-c", "shared_buffers=" + p.buffers}
	for _, setting := range postgresSettings {
		args = append(args, "-c", setting)
	}
	return p.site.serve(name, syscall.SIGQUIT, p.program("postgres"), args...)
}

func (p *postgres) connect(ctx context.Context) (*pgx.Conn, error) {
	conn, err := pgx.Connect(ctx, p.url)
	if err == nil {
		p.site.atClose(func() error { _ = conn.Close(ctx); return nil })
	}
	return conn, err
}

// first returns so many connections. They stay open, since idle ones cost nothing.
func (p *postgres) first(ctx context.Context, count int) ([]*pgx.Conn, error) {
	for len(p.conns) < count {
		conn, err := p.connect(ctx)
		if err != nil {
			return nil, err
		}
		p.conns = append(p.conns, conn)
	}
	return p.conns[:count], nil
}

func (p *postgres) poolOf(conns ...*pgx.Conn) workload.Store {
	s := postgresStore{server: p, idle: make(chan *pgx.Conn, len(conns))}
	for _, conn := range conns {
		s.idle <- conn
	}
	return s
}

func (p *postgres) store(ctx context.Context, size int) (workload.Store, error) {
	conns, err := p.first(ctx, size)
	return p.poolOf(conns...), err
}

func (p *postgres) plain(ctx context.Context) (workload.Store, error) { return p.store(ctx, 1) }

func (p *postgres) best(ctx context.Context, r row, try trial) (_ connector, _ string, err error) {
	if r.Variant == connectionEach {
		conns, err := p.first(ctx, r.Clients)
		stores := make([]workload.Store, len(conns))
		for i, conn := range conns {
			stores[i] = p.poolOf(conn)
		}
		return lasting(stores...), "", err
	}
	size := min(p.pool, r.Clients)
	if size == 0 {
		size, err = fastestPool(min(r.Clients, maxConnections), try, func(size int) (workload.Store, error) { return p.store(ctx, size) })
		if err != nil {
			return nil, "", err
		}
	}
	store, err := p.store(ctx, size)
	return lasting(store), "pool of " + strconv.Itoa(size), err
}

func (p *postgres) tidy(ctx context.Context) error {
	for _, t := range p.tables {
		if _, err := p.admin.Exec(ctx, "VACUUM ANALYZE "+t.name); err != nil {
			return err
		}
	}
	return p.site.await(ctx, p.caughtUp)
}
