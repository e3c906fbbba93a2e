PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml CMakeLists.txt $(wildcard deblur/backend/*pp)
KERNELS := gaussian:2 disk:5 box:9 motion:15,30 shake:21,3 airy:3 moffat:4

# Python compiles the modules that it comes to import, which are few of those installed.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable
CLANG := $(VENV)/clang
SITE := -c 'import sysconfig; print(sysconfig.get_path("purelib"))'

# Without cached bytecode, each command that a test starts would compile NumPy and SciPy anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-clang lint dist bench times pictures kernels

demo: $(VENV)/has-base
	mkdir -p demo
	$(BIN)/python examples/sample.py demo/sharp.png
	$(BIN)/deblur simulate demo/sharp.png --kernel kernels/shake.npy --noise 1% -o demo/photo.jpg
	$(BIN)/deblur run demo/photo.jpg --reference demo/sharp.png --report
	$(BIN)/python examples/sample.py demo/before-after.png demo/photo.jpg demo/photo.deblurred.jpg
	@echo "Open demo/before-after.png, or the report demo/photo.deblurred.jpg.html"

# Each core has a worker already, so OpenBLAS's own threads would only spin.
test: $(VENV)/has-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal

# The core as Clang builds it, in an environment that borrows the libraries of the main one.
test-clang: $(VENV)/has-dev $(VENV)/has-clang
	$(BIN)/python $(SITE) > "$$($(CLANG)/bin/python $(SITE))/libraries.pth"
	$(CLANG)/bin/deblur --version | grep Clang
	$(CLANG)/bin/python -m pytest -p no:cacheprovider tests/backend tests/priors/test_network.py \
		-k "not pytorch"

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# auditwheel fails on a wheel without the compiled core, and tags it with the oldest glibc it runs on.
dist: $(VENV)/has-packagers
	rm -rf build/dist
	$(BIN)/python -m build --outdir build/dist
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir dist build/dist/*.whl
	mv build/dist/*.tar.gz dist/

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.quality
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.size
	$(BIN)/python -m benchmarks.growth
	$(BIN)/python -m benchmarks.blind
	$(BIN)/python -m benchmarks.varying
	$(BIN)/python -m benchmarks.sky
	$(BIN)/python -m benchmarks.stacks
	$(BIN)/python -m benchmarks.merge

times: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.refresh

pictures: $(VENV)/has-bench
	$(BIN)/python -m examples.figures

kernels: $(VENV)/has-base
	for k in $(KERNELS); do $(BIN)/deblur kernel make $$k -o kernels/$${k%%:*}.npy || exit; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-packagers: | $(BIN)/python
	$(BIN)/python -m pip install --quiet auditwheel build patchelf
	touch $@

$(VENV)/has-clang: $(SOURCES) | $(BIN)/python
	$(PYTHON) -m venv --clear --without-pip $(CLANG)
	CXX=clang++ $(BIN)/python -m pip --python $(CLANG)/bin/python install --quiet --no-deps --editable .
	touch $@

$(VENV)/has-base: $(SOURCES) | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/has-%: $(SOURCES) | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@ $(VENV)/has-base
