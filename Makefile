PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml CMakeLists.txt $(wildcard deblur/backend/*pp)
KERNELS := gaussian:2 disk:5 box:9 motion:15,30 shake:21,3 airy:3 moffat:4

.PHONY: demo test test-clang lint bench kernels

demo: $(VENV)/has-test
	mkdir -p demo
	$(BIN)/python examples/sample.py demo/sharp.png
	$(BIN)/deblur simulate demo/sharp.png --kernel kernels/shake.npy --noise 1% -o demo/photo.jpg
	$(BIN)/deblur run demo/photo.jpg --reference demo/sharp.png --report
	$(BIN)/python examples/sample.py demo/before-after.png demo/photo.jpg demo/photo.deblurred.jpg
	@echo "Open demo/photo.deblurred.jpg.html"

test: $(VENV)/has-test
	$(BIN)/pytest -n auto --maxprocesses 8

# The core as Clang builds it. The next target that needs the package builds it again as usual.
test-clang: $(VENV)/has-test
	rm $(VENV)/has-*
	CXX=clang++ $(BIN)/python -m pip install --quiet --no-deps --editable .
	$(BIN)/deblur --version | grep Clang
	$(BIN)/pytest tests/backend tests/priors/test_network.py

lint: $(VENV)/has-test $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.quality
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.size
	$(BIN)/python -m benchmarks.blind
	$(BIN)/python -m benchmarks.varying
	$(BIN)/python -m benchmarks.sky
	$(BIN)/python -m benchmarks.stacks

kernels: $(VENV)/has-test
	for k in $(KERNELS); do $(BIN)/deblur kernel make $$k -o kernels/$${k%%:*}.npy || exit; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
