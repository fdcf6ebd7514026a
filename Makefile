.PHONY: build test lint test-tools

build: node_modules/.package-lock.json
	npx tsc

test: build test-tools
	npx tap --reporter=tap

lint: build
	npx eslint .

node_modules/.package-lock.json: package-lock.json
	npm ci --ignore-scripts

test-tools:
	@PATH="$$PATH:/usr/sbin:/sbin"; command -v e2fsck >/dev/null && exit 0; \
	command -v apt-get >/dev/null || { echo 'The tests need e2fsprogs: please install it.' >&2; exit 1; }; \
	echo 'Installing the system package e2fsprogs'; \
	sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); \
	$$sudo apt-get update && $$sudo apt-get install -y e2fsprogs
