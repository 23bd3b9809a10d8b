# Every target creates the virtual environment, and installs what it needs, if that is not done.
PYTHON ?= python3
VENV ?= .venv
OLDEST_VENV ?= .venv-oldest
LAKEHOUSE_VENV ?= .venv-lakehouse
DIST ?= dist
BIN := $(VENV)/bin

.PHONY: demo test test-lakehouse test-all lint bench bench-lakehouse dist oldest java

demo: $(VENV)/.demo  ## The busiest destinations and the number of aircraft, in real flights
	@$(BIN)/python examples/flights.py

test: $(VENV)/.test  ## The tests that need only local Spark
	$(BIN)/python -m pytest -q --numprocesses 2 --dist loadfile

# Delta, Iceberg and S3 with the real connectors, on two Sparks at once. The jars need mvn.
test-lakehouse: $(OLDEST_VENV)/.installed $(LAKEHOUSE_VENV)/.installed
	$(OLDEST_VENV)/bin/python -m tests.lakehouse.jars
	$(LAKEHOUSE_VENV)/bin/python -m tests.lakehouse.jars
	$(OLDEST_VENV)/bin/python -m pytest -q tests/lakehouse & oldest=$$!; \
	$(LAKEHOUSE_VENV)/bin/python -m pytest -q tests/lakehouse; newest=$$?; \
	wait $$oldest && exit $$newest

test-all: test test-lakehouse  ## Those, the thorough ones, and each deployment for real
	$(BIN)/python -m pytest -q -m thorough --numprocesses 2 --dist loadfile
	$(BIN)/python -m pytest -q -m deployment

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: $(VENV)/.bench  ## Beside Spark's built-ins, on steep heads, flat ones and whole queries
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.flat_heads
	$(BIN)/python -m benchmarks.queries

bench-lakehouse: $(LAKEHOUSE_VENV)/.installed
	$(LAKEHOUSE_VENV)/bin/python -m benchmarks.lakehouse

dist: $(VENV)/.dist  ## dist/sparksketch.zip for --py-files, and a wheel
	$(BIN)/python -m build --wheel --outdir $(DIST)
	$(BIN)/python -c "from sparksketch.spark.engine.shipping import zipped; open('$(DIST)/sparksketch.zip', 'wb').write(zipped())"

oldest: $(OLDEST_VENV)/.installed  ## A second environment, with PySpark 3.5

java:
	@$(PYTHON) -I sparksketch/cli/java.py

$(BIN)/python: | java
	$(PYTHON) -m venv $(VENV)

# A stamp for each extra of pyproject.toml.
$(VENV)/.%: pyproject.toml constraints.txt | java $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[$*]"
	@touch $@

$(OLDEST_VENV)/.installed: pyproject.toml constraints-oldest.txt | java
	$(PYTHON) -m venv $(OLDEST_VENV)
	$(OLDEST_VENV)/bin/python -m pip install --quiet --constraint constraints-oldest.txt --editable ".[test]" setuptools
	@touch $@

# The newest PySpark that both connectors are built for, with the other pins as they are.
$(LAKEHOUSE_VENV)/.installed: pyproject.toml constraints.txt | java
	$(PYTHON) -m venv $(LAKEHOUSE_VENV)
	grep -v '^pyspark==' constraints.txt > $(LAKEHOUSE_VENV)/constraints.txt
	$(LAKEHOUSE_VENV)/bin/python -m pip install --quiet --constraint $(LAKEHOUSE_VENV)/constraints.txt --editable ".[test]" "pyspark==4.1.4"
	@touch $@
