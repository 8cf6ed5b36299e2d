PYTHON ?= python3
BIN := .venv/bin
NPM := PATH="$$PATH:$(CURDIR)/.node/bin" npm

.PHONY: demo test quick lint bench validate docs

demo: .venv/installed
	$(BIN)/cohort demo --out out

# The first run compiles the kernels, once, before the test workers all want them.
test: .venv/installed lint
	tests/install-services.sh
	$(BIN)/python -m compileall -q cohort
	$(BIN)/python -m tests.warm_up
	PATH="$(CURDIR)/$(BIN):$(CURDIR)/.tools/bin:$$PATH" $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

# Leaves out the tests that need a cluster, a service or a browser, and a few others that take long.
quick: .venv/installed lint
	$(BIN)/pytest -n 2 -q -m "not slow"

lint: .venv/installed node_modules/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(NPM) run --silent lint

bench: .venv/installed
	$(BIN)/python -m benchmarks.speed

validate: .venv/installed
	$(BIN)/python -m benchmarks.validate --write

docs: .venv/installed
	$(BIN)/python -m docs.write_reference

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[test,bench]'
	touch $@

# Only the checks of the viewer's script need Node.
node_modules/installed: package.json
	command -v npm >/dev/null || micromamba create --yes --quiet --prefix "$(CURDIR)/.node" \
		--override-channels --channel conda-forge nodejs
	$(NPM) install --silent --no-package-lock --no-audit --no-fund --ignore-scripts
	touch $@
