GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT := bin/tools/golangci-lint

.PHONY: build demo test lint generate clean

build:
	go build -o bin/sgt ./cmd/sgt

demo: build
	bin/sgt demo

test:
	go test -race ./...

lint: $(GOLANGCI_LINT)
	go vet ./...
	$(GOLANGCI_LINT) run --allow-parallel-runners ./...

$(GOLANGCI_LINT):
	GOBIN="$(CURDIR)/bin/tools" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

generate:
	scripts/generate.sh

clean:
	rm -rf bin
