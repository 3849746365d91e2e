PYTHON ?= python3
BIN := .venv/bin
NATIVE := pyproject.toml CMakeLists.txt $(wildcard stream_dap/native/* stream_dap/native/*/*)
PIP := $(BIN)/pip install --disable-pip-version-check
BUILD_NEEDS := import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["build-system"]["requires"], sep="\n")
DIST_NEEDS := import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["dependency-groups"]["dist"], sep="\n")
# The build folder is kept, and its tools stay in .venv, so that an edit recompiles only what it touches.
EDITABLE := SKBUILD_BUILD_DIR=build/editable $(PIP) --no-build-isolation --editable

.PHONY: demo install quick test lint bench fuzz dist check-dist check-arm clean

demo: .venv/embedded
	@$(BIN)/python tools/demo.py

install: .venv/embedded
	@echo "Installed. Next: . $(BIN)/activate"

quick: .venv/test
	WALK_SEEDS=$${WALK_SEEDS:-4} $(BIN)/pytest --numprocesses auto --quick $(ARGS)

# Apache Kafka, earlier releases, other services, the AsyncAPI schema and kafkajs are optional: the run says what it went without.
test: .venv/test
	@$(BIN)/python tools/local_kafka.py --fetch || true
	@$(BIN)/python -m harness.cluster.released || true
	@$(BIN)/python -m harness.cluster.osrm || true
	@! command -v mvn >/dev/null || $(BIN)/python -m harness.cluster.upstream || true
	@ls .cache/asyncapi-specs-*.tgz >/dev/null 2>&1 || ! command -v npm >/dev/null \
		|| (mkdir -p .cache && cd .cache && npm pack --silent @asyncapi/specs@6.8.1) || true
	@test -d .cache/node/node_modules/kafkajs || ! command -v npm >/dev/null \
		|| npm install --silent --no-package-lock --prefix .cache/node kafkajs@2.2.4 || true
	$(BIN)/pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python tools/lint_new_files.py

bench: .venv/bench
	$(BIN)/python tools/benchmark.py $(ARGS)

fuzz: .venv/fuzz
	$(BIN)/python tools/fuzz.py $(ARGS)

dist: .venv/dist
	$(BIN)/python tools/dist.py $(ARGS)

check-dist: .venv/test
	$(BIN)/python tools/check_package.py dist

check-arm: .venv/test
	$(BIN)/python tools/check_arm.py $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stream-dap needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv .venv

.venv/build-tools: pyproject.toml | $(BIN)/pip
	@echo "Installing the build tools into .venv."
	@$(BIN)/python -c '$(BUILD_NEEDS)' > $@.txt
	@$(PIP) --quiet --no-compile cmake ninja --requirement $@.txt
	@touch $@

.venv/native: $(NATIVE) .venv/build-tools
	@echo "Compiling the native code. The first time takes one to three minutes."
	@$(EDITABLE) . --no-deps --verbose
	@touch $@

# Each extra of pyproject.toml has a stamp. Little of the large packages is ever imported, and Python compiles only that.
.venv/embedded .venv/test .venv/lint .venv/bench .venv/fuzz: pyproject.toml | .venv/native
	@echo "Installing the packages of the extra '$(@F)'."
	@$(EDITABLE) '.[$(@F)]' --quiet --no-compile
	@touch $@

# The wheels are built from the source package, so their tools need no build of the checkout.
.venv/dist: pyproject.toml | $(BIN)/pip
	@$(BIN)/python -c '$(DIST_NEEDS)' > $@.txt
	@$(PIP) --quiet --requirement $@.txt
	@touch $@

# A package that comes as source, as lapjv does, is built without isolation too, so its tools must be there first.
.venv/bench .venv/fuzz: | .venv/source-tools
.venv/source-tools: | .venv/build-tools
	@$(PIP) --quiet numpy wheel
	@touch $@

clean:
	rm -rf .venv .cache build dist
