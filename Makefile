IMAGE ?= demo/demo.img
DIR ?= demo/mnt
SIZE ?= 600MB
PREFIX ?= /usr/local
# Recipes read these from the environment, so that any character may be in them.
export IMAGE DIR SIZE PREFIX DESTDIR

.PHONY: build mount unmount test crashtest bench lint install uninstall clean

build: node_modules/.package-lock.json
	npm run --silent build

node_modules/.package-lock.json: package-lock.json
	@.ci/install build
	npm ci --ignore-scripts --no-audit --no-fund

mount: build
	@.ci/install mount
	@mkdir -p -- "$$(dirname -- "$$IMAGE")"
	@findmnt -M "$$DIR" >/dev/null || mkdir -p -- "$$DIR"
	@bin/inodefs status -- "$$DIR" >/dev/null 2>&1 || bin/inodefs mount --create "$$SIZE" -- "$$IMAGE" "$$DIR"
	@df -h -- "$$DIR"

unmount:
	@bin/inodefs umount -- "$$DIR"

test: build
	@.ci/install test
	npx tap --reporter=tap

crashtest: build
	@.ci/install test
	CRASHTEST=full npx tap --reporter=tap --timeout=0 test/crash/*.test.js

bench: build
	@.ci/install bench
	node test/bench/run.js

lint: build
	npx eslint .

install: build
	@.ci/install-program

uninstall:
	@.ci/install-program --remove

clean:
	rm -rf dist .tap inodefs-*.tgz
