PYTHON ?= python3
BIN := .venv/bin
NATIVE := pyproject.toml CMakeLists.txt $(wildcard stream_dap/native/*/*pp)

.PHONY: demo test lint install bench fuzz clean

demo: .venv/embedded
	@$(BIN)/python tools/demo.py

install: .venv/embedded
	@echo "Installed. Next: . $(BIN)/activate"

# Apache Kafka, earlier releases, the AsyncAPI schema and kafkajs are optional: the run says what it went without.
test: .venv/test
	@$(BIN)/python tools/local_kafka.py --fetch || true
	@$(BIN)/python -m harness.released || true
	@ls .cache/asyncapi-specs-*.tgz >/dev/null 2>&1 || ! command -v npm >/dev/null \
		|| (mkdir -p .cache && cd .cache && npm pack --silent @asyncapi/specs@6.8.1) || true
	@test -d .cache/node/node_modules/kafkajs || ! command -v npm >/dev/null \
		|| npm install --silent --no-package-lock --prefix .cache/node kafkajs@2.2.4 || true
	$(BIN)/pytest --numprocesses 3 --dist loadfile $(ARGS)

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/bench
	$(BIN)/python tools/benchmark.py $(ARGS)

fuzz: .venv/fuzz
	$(BIN)/python tools/fuzz.py $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stream-dap needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv .venv

# One stamp for each extra.
.venv/embedded .venv/test .venv/bench .venv/fuzz: $(NATIVE) | $(BIN)/pip
	@echo "Installing into .venv. Compiling the solver takes a minute or two, and prints nothing."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$(@F)]'
	@touch $@ .venv/embedded

clean:
	rm -rf .venv .cache build dist
