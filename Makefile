IMAGE ?= demo/demo.img
DIR ?= demo/mnt
SIZE ?= 600MB
PREFIX ?= /usr/local
# Recipes read these from the environment, so that any character may be in them.
export IMAGE DIR SIZE PREFIX DESTDIR FUSE2FS

.PHONY: build mount unmount test crashtest bench lint install uninstall clean

build: node_modules/.package-lock.json
	npm run --silent build

node_modules/.package-lock.json: package-lock.json
	@.make/packages build
	npm ci --ignore-scripts --no-audit --no-fund

mount: build
	@.make/packages mount
	@mkdir -p -- "$$(dirname -- "$$IMAGE")"
	@findmnt -M "$$DIR" >/dev/null || mkdir -p -- "$$DIR"
	@bin/inodefs status -- "$$DIR" >/dev/null 2>&1 || bin/inodefs mount --create "$$SIZE" -- "$$IMAGE" "$$DIR"
	@df -h -- "$$DIR"

unmount:
	@bin/inodefs umount -- "$$DIR"

test: build
	@.make/packages test
	npx tap --reporter=tap

crashtest: build
	@.make/packages test
	CRASHTEST=full npx tap --reporter=tap --timeout=0 test/crash/*.test.js

bench: build
	@.make/packages bench
	node test/bench/run.js

lint: build
	npx eslint .

install: build
	@.make/install

uninstall:
	@.make/install --remove

clean:
	rm -rf dist .tap inodefs-*.tgz
