GOLANGCI_LINT_VERSION := 2.12.2
GOLANGCI_LINT := bin/tools/golangci-lint

.PHONY: build demo test test-race test-python test-benchmarks test-mixed test-kine test-waiters sim test-sim bench-once lint generate api dist bench-peers bench-ycsb clean

build:
	go build -o bin/sgt ./cmd/sgt

demo: build
	bin/sgt demo

test: test-python
	scripts/test.sh

# Much slower: all in real time, and with the race detector.
test-race:
	go test -race ./...

# The benchmarks against other stores, which are modules of their own.
test-benchmarks:
	go -C scripts/peers test ./...
	go -C scripts/ycsb test ./...

# Upgrades a cluster of 0.2, which it builds from git.
test-mixed:
	scripts/mixed-versions.sh --short

# sgt-kine, a module of its own, with Kubernetes' storage tests. Those take minutes to compile.
test-kine: build
	go -C clients/kine test -count 1 ./...

# 1,000 wait for one lock while the leader's process is killed.
test-waiters: build
	go test -count 1 -v ./client/lock -run Order -waiters 1000 -sgt "$(CURDIR)/bin/sgt"

# Runs against real nodes. It needs python3 with venv and pip, but no network.
test-python: build
	cd clients/python && SGT="$(CURDIR)/bin/sgt" PYTHONPATH="$$PWD/src" PYTHONDONTWRITEBYTECODE=1 \
		python3 -W error -m unittest discover -s tests

SEEDS ?= 1 100

sim:
	scripts/sim.sh $(SEEDS)

# Where the simulation cannot run, its tests skip and say why.
test-sim:
	scripts/sim.sh test -timeout 0 ./internal/chaos/sim/machine ./internal/chaos/sim/scenario
	go test -count 1 -tags longsim ./internal/chaos/sim

# Shows that every benchmark still runs. Its timings mean little.
bench-once:
	go test -short -run '^$$' -bench . -benchtime 1x $(sort $(dir $(shell grep -rl --include '*_test.go' '^func Benchmark' .)))

SIM_TAGS := sim,longsim
# These have files that the tags leave out.
UNTAGGED = $(sort $(dir $(shell grep -rl --include '*.go' '^//go:build !sim' .)))
LINT = $(CURDIR)/$(GOLANGCI_LINT) run --allow-parallel-runners
# The linters need only the types of Kubernetes. Optimizing it would take minutes, and so would
# staticcheck, which analyzes all that a package imports. Only ./storagetests imports it.
KINE_FLAGS = GOFLAGS="$$(go env GOFLAGS) '-gcflags=k8s.io/...=-N -l -dwarf=false'"

lint: export GOGC = 400
lint: export GOMEMLIMIT = 3GiB
lint: $(GOLANGCI_LINT)
	go vet -tags $(SIM_TAGS) ./...
	go vet $(UNTAGGED)
	go -C scripts/peers vet ./...
	go -C scripts/ycsb vet ./...
	$(KINE_FLAGS) go -C clients/kine vet ./...
	$(LINT) --build-tags $(SIM_TAGS) ./...
	$(LINT) $(UNTAGGED)
	cd scripts/peers && $(LINT) ./...
	cd scripts/ycsb && $(LINT) ./...
	cd clients/kine && $(LINT) ./cmd/... ./internal/... ./bench/...
	cd clients/kine && $(KINE_FLAGS) $(LINT) --disable staticcheck ./storagetests/...
	flake8 .
	mypy --strict --cache-dir /dev/null clients/python/src clients/python/build_backend.py

# Compiling the linter takes minutes, so conda-forge's build of the same version comes first.
$(GOLANGCI_LINT):
	{ command -v micromamba && \
		micromamba create -qy -p "$(CURDIR)/bin/tools/conda" --override-channels -c conda-forge golangci-lint=$(GOLANGCI_LINT_VERSION) && \
		ln -sf conda/bin/golangci-lint $@; } || \
		GOBIN="$(CURDIR)/bin/tools" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$(GOLANGCI_LINT_VERSION)

generate:
	scripts/generate.sh

# Adds new exported names to internal/testdata/api.txt. It refuses to drop one.
api:
	go test ./internal -run ExportedNames -add-names

dist:
	scripts/dist.sh

# Needs PostgreSQL's server programs. See "bin/peers -help" for FLAGS.
bench-peers: build
	go -C scripts/peers build -o ../../bin/peers .
	bin/peers --sgt bin/sgt $(FLAGS)

bench-ycsb: build
	go -C scripts/peers build -o ../../bin/peers .
	go -C scripts/ycsb build -o ../../bin/ycsb .
	bin/peers --sgt bin/sgt --ycsb bin/ycsb -- $(FLAGS)

clean:
	rm -rf bin dist
