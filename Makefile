PYTHON ?= python3
RUN ?= six-experiments
BIN = .venv/bin
PYTEST = $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

# Without this, every process that the tests start would compile nseapp's bytecode anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: serve test quick validate coverage lint docs browser

serve: .venv/.installed
	$(BIN)/nseapp serve $(RUN) --show

test: .venv/.dev browser
	$(PYTEST)

quick: .venv/.dev
	$(PYTEST) -m "not slow"

validate: .venv/.dev
	$(PYTEST) benchmarks/ensembles

coverage: .venv/.dev browser
	$(PYTEST) --cov

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "Open build/docs/index.html"

# A Chromium that is there already; else Debian's, where that can be installed; else Playwright's.
browser: .venv/.dev
	@test -n "$$CHROMIUM" || command -v chromium-headless-shell >/dev/null || command -v chromium >/dev/null \
	  || command -v chromium-browser >/dev/null || command -v google-chrome >/dev/null \
	  || { test "$$(id -u)" = 0 && test -f /etc/debian_version && ! grep -qi ubuntu /etc/os-release \
	       && apt-get update -qq && apt-get install -y -qq chromium-headless-shell >/dev/null; } \
	  || $(BIN)/playwright install --with-deps chromium
	@test -n "$$FIREFOX" || command -v firefox-esr >/dev/null || command -v firefox >/dev/null \
	  || { test "$$(id -u)" = 0 && test -f /etc/debian_version \
	       && apt-get update -qq && apt-get install -y -qq firefox-esr >/dev/null; } \
	  || echo "There is no Firefox, so the tests that need one will be skipped."

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nseapp needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

# uv is minutes faster, but does not read pip's settings, which a mirror may need.
.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable '.[dev]' \
	  || $(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.installed
