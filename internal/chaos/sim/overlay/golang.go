package overlay

import (
	"embed"
	"path/filepath"
	"slices"
)

//go:embed *.txt
var added embed.FS

// Each goroutine and each timer belongs to a simulated process.
var processes = []edit{
	{file: "runtime/runtime2.go", old: "\tbubble  *synctestBubble\n", new: "$0\tsimProc int32\n"},
	{file: "runtime/proc.go", old: "newg.bubble = callergp.bubble\n", new: "$0newg.simProc = callergp.simProc\n"},
	{file: "runtime/proc.go", old: "\tgp.bubble = nil\n", new: "$0gp.simProc = 0\n"},
	{file: "runtime/time.go", old: "type timer struct {\n", new: "$0simProc int32\n"},
	{file: "runtime/time.go", old: "t.isFake = true\n", new: "$0t.simProc = getg().simProc\n", everywhere: true},
	{file: "runtime/time.go", old: "\t\tgp.bubble = bubble\n", new: "$0gp.simProc = t.simProc\n"},
	{file: "runtime/time.go", old: "\t\tgp.bubble = nil\n", new: "$0gp.simProc = 0\n"},
}

// The seed picks the next goroutine, and only when the last one has blocked.
var schedule = []edit{
	{file: "runtime/proc.go", old: "func runqput(pp *p, gp *g, next bool) {\n", new: "$0if simPut(gp) { return }\n"},
	{file: "runtime/proc.go", old: "\t// local runq\n", new: "if gp := simPick(); gp != nil { return gp, false, false }\n$0"},
	{file: "runtime/proc.go", old: "func Gosched() {\n", new: "$0if simYield() { return }\n"},
	{file: "runtime/proc.go", old: "\tif procresize(procs) != nil {\n", new: "procs = 1\n$0"},
	{file: "runtime/coro.go", old: "setGNoWB(&mp.curg, gnext)\n", new: "$0if gnext.simProc != 0 { sim.holder.set(gnext) }\n"},
	{file: "sync/mutex.go", old: "func (m *Mutex) Lock() {\n", new: "$0simPreempt()\n"},
	{file: "sync/runtime.go", new: "//go:linkname simPreempt\nfunc simPreempt()\n"},
}

// Time moves on while a goroutine waits for a lock, and each process has a clock of its own.
var clocks = []edit{
	{file: "runtime/runtime2.go", old: "var isIdleInSynctest = [len(waitReasonStrings)]bool{\n",
		new: "$0waitReasonSyncMutexLock: true, waitReasonSyncRWMutexRLock: true, waitReasonSyncRWMutexLock: true,\n"},
	{file: "runtime/sema.go", old: "func internal_sync_nanotime() int64 {\n", new: "$0if b := getg().bubble; b != nil { return b.now }\n"},
	{file: "runtime/time.go", old: "sec = bubble.now / (", new: "sec = simLocal(bubble.now) / ("},
	{file: "runtime/time.go", old: "int32(bubble.now % (", new: "int32(simLocal(bubble.now) % ("},
	{file: "runtime/time.go", old: "return gp.bubble.now\n", new: "return simLocal(gp.bubble.now)\n"},
	{file: "runtime/time.go", old: "when := now + ns\n", new: "when := now + simSpan(ns)\n"},
	{file: "runtime/time.go", old: "t.modify(when, period, f, arg, 0)\n", new: "t.modify(simWhen(when), simSpan(period), f, arg, 0)\n"},
	{file: "runtime/time.go", old: "return t.reset(when, period)\n", new: "return t.reset(simWhen(when), simSpan(period))\n"},
}

// Chance comes from the seed.
var chance = []edit{
	{file: "runtime/rand.go", old: "func rand() uint64 {\n", new: "$0if gp := getg(); gp.simProc != 0 || gp.goid == 1 { return simRand() }\n"},
	{file: "runtime/alg.go", old: "bootstrapRand()", new: "simRand()", everywhere: true},
	{file: "runtime/select.go", old: "cheaprandn(", new: "randn("},
	{file: "runtime/time.go", old: "t.rand = cheaprand()", new: "t.rand = rand32()"},
	{file: "crypto/internal/sysrand/rand.go", old: "func Read(b []byte) {\n", new: "$0if simFill(b) { return }\n"},
	{file: "crypto/internal/sysrand/rand.go", new: "//go:linkname simFill\n//go:noescape\nfunc simFill([]byte) bool\n"},
}

// Nothing depends on addresses, or on when the collector runs.
var addresses = []edit{
	{file: "internal/runtime/maps/map.go", old: "typ.Hasher(", new: "simHash(typ, ", everywhere: true},
	{file: "internal/runtime/maps/table.go", old: "typ.Hasher(", new: "simHash(typ, ", everywhere: true},
	{file: "internal/runtime/maps/runtime.go", old: "typ.Hasher(", new: "simHash(typ, ", everywhere: true},
	{file: "internal/runtime/maps/runtime_fast64.go", old: "typ.Hasher(", new: "simHash(typ, ", everywhere: true},
	{file: "internal/runtime/maps/runtime.go", new: "//go:linkname simHash\n//go:noescape\nfunc simHash(*abi.MapType, unsafe.Pointer, uintptr) uintptr\n"},
	{file: "runtime/chan.go", old: "type hchan struct {\n", new: "$0simOrder uintptr\n"},
	{file: "runtime/chan.go", old: "c.elemsize = uint16(elem.Size_)\n", new: "$0sim.channels++; c.simOrder = sim.channels\n"},
	{file: "runtime/select.go", old: "func (c *hchan) sortkey() uintptr {\n", new: "$0if true { return c.simOrder }\n"},
	{file: "sync/pool.go", old: "func poolCleanup() {\n", new: "$0if true { return }\n"},
}

// Sockets and files go to package machine.
func devices(arch string) []edit {
	edits := []edit{
		{file: "net/dial.go", old: "func (d *Dialer) DialContext(ctx context.Context, network, address string) (Conn, error) {\n",
			new: "$0if SimNetwork != nil { return SimNetwork.Dial(ctx, address) }\n"},
		{file: "net/dial.go", old: "func (lc *ListenConfig) Listen(ctx context.Context, network, address string) (Listener, error) {\n",
			new: "$0if SimNetwork != nil { return SimNetwork.Listen(address) }\n"},
		{file: "os/path.go", old: "return removeAll(path)\n", new: "return simRemoveAll(path)\n"},
	}
	for _, call := range []string{"openat", "write", "pwrite", "Ftruncate", "Fsync", "Fdatasync", "Flock", "Mkdirat", "linkat", "Renameat", "unlinkat", "Statfs"} {
		edits = append(edits, edit{file: "syscall/zsyscall_linux_" + arch + ".go", old: "func " + call + "(", new: "func real_" + call + "("})
	}
	return edits
}

// New returns the edits without which package machine cannot run.
func New(t Toolchain) (Overlay, error) {
	if err := t.Check(); err != nil {
		return nil, err
	}
	o, src := Overlay{}, filepath.Join(t.GOROOT, "src")
	for _, pkg := range []string{"runtime", "syscall", "os", "net"} {
		o.add(filepath.Join(src, pkg))
	}
	o.add(filepath.Join(t.Module(), "internal/chaos/sim/machine"))
	return o, o.apply(src, slices.Concat(processes, schedule, clocks, chance, addresses, devices(t.GOARCH)))
}

// add gives a package the embedded file of its name.
func (o Overlay) add(pkg string) {
	text, _ := added.ReadFile(filepath.Base(pkg) + ".txt") // without it the build fails
	o[filepath.Join(pkg, "simulated.go")] = string(text)
}
