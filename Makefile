# `make help` lists the targets.

VERSION   ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
FUZZTIME  ?= 10m
TOOLS_DIR ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/sluice
export TOOLS_DIR

MODULES = $(shell scripts/modules)

.DEFAULT_GOAL := build
.PHONY: build run test test-services test-long test-image test-api fuzz lint bench cluster dist clean help

build: ## Build the static binary bin/sluice
	CGO_ENABLED=0 go build -trimpath -ldflags '-X main.version=$(VERSION)' -o bin/ ./app/cmd/sluice

run: build ## Serve on 127.0.0.1:8080, with files under ./data (flags: ARGS)
	bin/sluice serve $(ARGS)

test: ## Run the tests that need only Go (flags: TESTFLAGS)
	go test $(TESTFLAGS) ./...

test-services: ## Install Redis, an S3 server, Chromium and the rest if missing, and run all tests
	scripts/install-services
	go test -tags services -timeout 30m $(TESTFLAGS) ./...

test-long: ## Run the fault suite at full length
	scripts/install-services
	LONG=1 go test -tags services -timeout 60m $(TESTFLAGS) ./internal/faults/...

test-image: ## Check the Dockerfile with buildah, without a registry (as root)
	scripts/check-image

test-api: ## Check with apidiff that the Go API still fits each release
	scripts/check-api

fuzz: ## Run each fuzz target for FUZZTIME (10m); FUZZ picks targets by pattern
	scripts/fuzz '$(FUZZTIME)' '$(FUZZ)'

lint: ## Run gofmt and golangci-lint on every module, and check the JavaScript and Python
	@files=$$(gofmt -l .) || exit; test -z "$$files" || { echo "run gofmt -w on:"; echo "$$files"; exit 1; }
	scripts/lint-js
	scripts/lint-python
	scripts/install-tool github.com/golangci/golangci-lint/v2/cmd/golangci-lint v2.15.0
	@status=0; for module in $(MODULES); do \
		echo "golangci-lint run in $$module"; \
		(cd $$module && '$(TOOLS_DIR)/bin/golangci-lint' run --config '$(CURDIR)/.golangci.yml' ./...) || status=1; \
	done; exit $$status

bench: build ## Run the bench suite (flags: ARGS)
	go run ./bench/cmd/bench $(ARGS)

cluster: build ## Start two nodes, Redis, PostgreSQL and an S3 server on this machine
	scripts/cluster $(ARGS)

dist: ## Write archives and checksums for Linux, macOS and Windows to dist/
	go run ./scripts/dist -version '$(VERSION)'

clean: ## Remove bin/ and dist/
	rm -rf bin dist

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-14s %s\n", $$1, $$2 }' Makefile
