PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/pip --quiet --disable-pip-version-check
NATIVE := $(wildcard flowcount/native/*/*.[ch])
DEBIAN_VENV := build/debian-python
FUZZ_SECONDS ?= 600
TEST_TOOLS := $(VENV)/test-tools $(VENV)/built
INSTALL_TESTS := $(addprefix tests/install/,test_install.py test_released.py test_build.py)
DEBIAN_TESTS := test_archive_limits.py test_containers.py test_reader.py

# The tests start hundreds of Pythons, and without cached bytecode each compiles flowcount anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-install test-debian-python lint fuzz dist deb manuals test-alerts test-service test-kernel test-arm test-dashboard bench grafana-types clean

# The live page runs until Ctrl-C, so it starts only on a terminal.
demo: $(VENV)/built
	$(BIN)/flowcount events pcaps/flood.pcap
	[ ! -t 1 ] || $(BIN)/flowcount demo

# More workers than cores, since many tests only wait for a daemon's next step. With many
# more, those that send a flood would lose packets.
test: $(TEST_TOOLS)
	$(BIN)/pytest --numprocesses 4 --dist worksteal $(addprefix --ignore=,$(INSTALL_TESTS))

# Needs the network. Each file stays on one worker, so that it builds its packages once.
test-install: $(TEST_TOOLS)
	$(BIN)/pytest --numprocesses 3 --dist loadfile $(INSTALL_TESTS)

# The Debian package runs on Debian's Python, whose tarfile and zipfile have patches of their own.
# The extension is abi3, so the one that is built already serves.
test-debian-python: $(TEST_TOOLS) $(DEBIAN_VENV)/tools
	PYTHONPATH=$(CURDIR) $(DEBIAN_VENV)/bin/python -m pytest -p no:cacheprovider \
		--basetemp=$(DEBIAN_VENV)/tmp $(addprefix tests/capture/files/,$(DEBIAN_TESTS))

lint: $(TEST_TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Wheels for x86-64 and aarch64, in dist/.
dist: $(VENV)/dist-tools
	$(BIN)/python -m packages.wheels dist

# For this machine's architecture, or for ARCH=arm64 or amd64.
deb: $(VENV)/dist-tools
	$(BIN)/python -m packages.deb dist $(ARCH)

# The man page and the shells' completions, which the Debian package has too.
manuals: $(VENV)/dist-tools
	$(BIN)/python -m packages.manuals dist/share

# Needs clang with its sanitizer runtimes.
fuzz: $(TEST_TOOLS)
	$(PIP) install atheris
	$(BIN)/python -m tests.fuzz $(FUZZ_SECONDS)

# Needs root, nmap, iperf3, curl, Prometheus and Alertmanager. It takes two minutes.
test-alerts: $(TEST_TOOLS)
	$(BIN)/pytest --capture=no tests/monitoring/alerts_live.py

# Needs root, debootstrap and systemd-nspawn. ONLY=debian-13 picks one system.
test-service: $(TEST_TOOLS)
	$(BIN)/pytest tests/install/*_in_container.py -k '$(ONLY)'

# Needs Debian's apt, qemu-system-x86, qemu-system-arm and cpio. ONLY=debian-12 picks one kernel.
test-kernel: $(TEST_TOOLS)
	$(BIN)/pytest --capture=no tests/install/ebpf_in_virtual_machine.py -k '$(ONLY)'

# Needs Debian's apt and qemu-user.
test-arm: $(TEST_TOOLS)
	$(BIN)/pytest tests/install/arm_in_emulator.py

# Needs root, npm, chromium and prometheus. PICTURE=docs/images/grafana.png renews the picture.
test-dashboard: $(TEST_TOOLS) build/dashboard/page.js
	$(BIN)/pytest tests/dashboard/dashboard_in_browser.py

# Needs root and the peers: see docs/performance.md. It measures an installed wheel, as users have it.
bench:
	$(PYTHON) -m venv build/bench
	build/bench/bin/pip --quiet install '.[bench]'
	pwd > $$(echo build/bench/lib/python*/site-packages)/checkout.pth
	build/bench/bin/python -P -m benchmarks $(ONLY)

grafana-types:
	npm install --silent --no-save --no-package-lock --prefix build/node @grafana/schema@12.3 typescript@5

clean:
	rm -rf $(VENV) build dist *.egg-info flowcount/native/*.so flowcount/native/*.o

build/dashboard/installed: tests/dashboard/package.json
	install -D $< $(@D)/package.json
	npm install --loglevel=error --no-package-lock --no-audit --no-fund --ignore-scripts --prefix $(@D)
	@touch $@

# Grafana's packages are made for webpack. The aliases let esbuild follow their imports as it does.
build/dashboard/page.js: build/dashboard/installed config/grafana/flowcount.json \
		$(wildcard tests/dashboard/*.js* tests/dashboard/*.html)
	cp tests/dashboard/index.html $(@D)
	NODE_PATH=$(@D)/node_modules $(@D)/node_modules/.bin/esbuild tests/dashboard/page.jsx --bundle \
		--minify --log-level=error --define:global=window --loader:.ttf=empty --outfile=$@ \
		--alias:react-use/lib=react-use/esm --alias:react-custom-scrollbars-2=./tests/dashboard/scrollbars.js \
		--alias:@grafana/schema/dist=./$(@D)/node_modules/@grafana/schema/dist

$(BIN)/pip:
	@$(PYTHON) -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || \
		{ echo "flowcount needs Python 3.11 or later, with venv (on Debian: python3-venv)"; exit 1; }
	$(PYTHON) -m venv $(VENV)

# The test tools include the build's, so with them a change to the C needs no network.
$(VENV)/built: pyproject.toml setup.py $(NATIVE) | $(BIN)/pip
	$(PIP) install $$([ $(VENV)/test-tools -nt pyproject.toml ] && echo --no-build-isolation) --editable .
	@touch $@

$(DEBIAN_VENV)/tools: pyproject.toml | $(BIN)/pip
	/usr/bin/python3 -m venv --clear --without-pip $(DEBIAN_VENV)
	$(BIN)/python -c 'import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")' \
		< pyproject.toml > $(DEBIAN_VENV)/requirements.txt
	$(PIP) --python $(DEBIAN_VENV)/bin/python install --no-compile \
		--requirement $(DEBIAN_VENV)/requirements.txt hypothesis pytest
	@touch $@

$(VENV)/dist-tools: $(VENV)/built
	$(PIP) install --editable '.[dist]'
	@touch $@

$(VENV)/test-tools: pyproject.toml | $(BIN)/pip
	$(PIP) install --editable '.[test]'
	@touch $@ $(VENV)/built
