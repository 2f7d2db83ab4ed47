# Every target sets up what it needs inside the checkout.
PYTHON ?= python3
WORLD ?= forest
VEHICLE ?= ideal
SEED ?= 0

BIN := .venv/bin
HUMBLE := .venv-humble
ROS := .cache/ros
GAZEBO := .cache/gazebo
# The Gazebo that .ci/run installs goes before any other.
WITH_GAZEBO := $(if $(wildcard $(GAZEBO)/bin/gz),PATH="$(CURDIR)/$(GAZEBO)/bin:$$PATH")
PYTEST := -m pytest -q --timeout 600
NEED_ROS := test/ros test/harmonic test/sitl
export OPENBLAS_NUM_THREADS := 1
export PIP_DISABLE_PIP_VERSION_CHECK := 1
# Through the environment, so that the shell takes a path as it is.
export WORLD VEHICLE SEED OUT PX4 AGENT

.PHONY: demo ros-demo ros test lint test-library test-ros test-gazebo test-sitl test-humble lane-current lane-humble clean

demo: .venv/.library
	$(BIN)/mighty sim "$$WORLD" --out "$${OUT:-out/demo}" --vehicle "$$VEHICLE" --seed "$$SEED"

ros-demo: ros
	scripts/with-ros python -m mighty_planner.sim.nodes.demo "$$WORLD" --out "$${OUT:-out/ros-demo}" --vehicle "$$VEHICLE" --seed "$$SEED"

ros: $(ROS)/.built

# Two lanes, one for each core. The DDS tests come last, when the kernels are compiled and the messages built.
test:
	$(MAKE) --no-print-directory --jobs 2 --output-sync=line lane-humble lane-current
	@# Alone, since Gazebo renders on both cores.
	$(MAKE) --no-print-directory test-gazebo
	@echo "The tests on PX4's firmware were not run. Build PX4 SITL and its DDS agent, then: make test-sitl PX4=DIR AGENT=FILE"

lane-current: test-ros
lane-humble: test-humble ros
ifneq ($(filter lane-%,$(MAKECMDGOALS)),)
lint: | .venv/.ros
test-library: | lint
test-ros: | test-library
endif

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-library: .venv/.test
	$(BIN)/python $(PYTEST) $(NEED_ROS:%=--ignore %)

test-ros: .venv/.test ros
	ROS_PYTHON_CHECK_FIELDS=1 scripts/with-ros python $(PYTEST) --numprocesses 2 test/ros

# Without Gazebo Harmonic they skip, and say so.
test-gazebo: .venv/.test ros
	$(WITH_GAZEBO) ROS_PYTHON_CHECK_FIELDS=1 scripts/with-ros python $(PYTEST) test/harmonic

# PX4 is a checkout in which you have built SITL, and AGENT your MicroXRCEAgent. Neither is ever fetched or built here.
test-sitl: .venv/.test ros
	export ROS_INSTALL && ROS_INSTALL=$(if $(PX4),$$(scripts/px4-messages "$$PX4")) && \
	  $(WITH_GAZEBO) scripts/with-ros python -m pytest -q --timeout 3600 test/sitl

# The library on the Python, numpy, scipy and numba that Ubuntu 22.04 ships.
PYTHON310 ?= $(shell scripts/find-python310)
ifeq ($(PYTHON310)$(CI),)
test-humble:
	@echo "Skipped the tests on Ubuntu 22.04's versions: no Python 3.10 was found. Name one with PYTHON310=."
else
test-humble: $(HUMBLE)/.test
	TEST_LANE=humble $(HUMBLE)/bin/python $(PYTEST) -o cache_dir=.cache/pytest-humble \
	  $(NEED_ROS:%=--ignore %) --ignore test/packaging
endif

$(HUMBLE)/.test: scripts/humble-versions.txt
	$(or $(PYTHON310),python3.10) -m venv $(HUMBLE)
	$(HUMBLE)/bin/pip install -q -r $< pytest pytest-timeout pyyaml tqdm plotly
	touch $@

.venv/.library: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/.test: .venv/.library
	$(BIN)/pip install -q -e '.[test,dask]'
	touch $@

# After .test where both are wanted, since two pips must not write at once.
.venv/.ros: scripts/ros-wheels.txt | .venv/.library $(if $(filter test% lane-%,$(MAKECMDGOALS)),.venv/.test)
	$(BIN)/pip install -q -r $<
	@# The wheels name include folders of the machine that built them.
	sed -i '/INTERFACE_INCLUDE_DIRECTORIES/s|"/[^"]*"|""|' .venv/share/*/cmake/*generator_pyExport.cmake
	touch $@

$(ROS)/.built: .venv/.ros CMakeLists.txt $(wildcard mighty_planner/ros/*_node.py mighty_planner/sim/*/*_node.py launch/*.py msg/*.msg test/interfaces/*/msg/*.msg)
	@# From a copy, since CMake refuses to export numpy's headers from a .venv inside the source folder.
	rm -rf $(ROS)/src && mkdir -p $(ROS)/src
	cp -rp package.xml CMakeLists.txt msg resource mighty_planner $(wildcard config gazebo launch rviz) $(ROS)/src
	env -u PYTHONPATH -u COLCON_PREFIX_PATH MAKEFLAGS=-j2 PATH="$(CURDIR)/$(BIN):$$PATH" \
	  AMENT_PREFIX_PATH="$(CURDIR)/.venv" CMAKE_PREFIX_PATH="$(CURDIR)/.venv" \
	  colcon --log-base $(ROS)/log build --merge-install --build-base $(ROS)/build --install-base $(ROS)/install \
	  --paths $(ROS)/src $(wildcard test/interfaces/*/) --cmake-args -DBUILD_TESTING=OFF -Wno-dev --no-warn-unused-cli
	touch $@

clean:
	rm -rf .venv $(HUMBLE) .cache out
