# Every target sets up what it needs, in $(VENV). Where ROS 2 is sourced, that ROS 2 is used;
# elsewhere, pinned wheels of it are installed.
PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 3
CLASSIC ?= .gazebo

# The wheels set these for their own interpreter only.
ifdef _ROS_WHEELS_BOOTSTRAP_COMPLETE
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE LD_LIBRARY_PATH
endif

ask = $(shell $(PYTHON) -c '$(1)' 2>/dev/null)
SOURCED := $(and $(AMENT_PREFIX_PATH)$(ROS_DISTRO),$(call ask,import rclpy; print("yes")))
ifdef SOURCED
# A virtual environment that is active may hold that ROS 2, and a new one would not see it.
ACTIVE := $(call ask,import sys; print(sys.prefix * (sys.prefix != sys.base_prefix)))
ENV := $(or $(ACTIVE),$(VENV)-sourced)
VENV_FLAGS := --system-site-packages
EXTRAS := analysis,test
else
ENV := $(VENV)
EXTRAS := ros,analysis,test
endif
READY := $(ENV)/.convex_consensus_ready
RUN := runs/$(shell date +%Y-%m-%d_%H-%M-%S)
JAZZY := $(VENV)-jazzy
# The tests start hundreds of processes. None should compile the package, or spin up BLAS threads.
PYTEST = env -u PYTHONDONTWRITEBYTECODE OPENBLAS_NUM_THREADS=1 PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 \
	$(1)/bin/python -m pytest $(ARGS)
QUICK = -p xdist -n $(WORKERS) --dist worksteal -m 'not gazebo and not soak'

.PHONY: demo test soak seed test-jazzy test-gazebo lint figures setup

demo: setup
	$(ENV)/bin/convex-consensus run demo --record $(RUN)/bag
	$(ENV)/bin/convex-consensus analyze $(RUN)/bag --html $(RUN)/report.html
	@echo "The bag is in $(RUN)/bag. Open its report: file://$$PWD/$(RUN)/report.html"

test: setup
	$(call PYTEST,$(ENV)) $(QUICK)

# The long seeded runs, which take about an hour on two cores.
soak: setup
	$(call PYTEST,$(ENV)) -m soak -s

# Replays one fleet of the seeded scheduler, step by step: make seed SEED=7
seed: setup
	PYTHONPATH=test $(ENV)/bin/python -m support.scheduler $(SEED)

# The same tests on the Jazzy wheels, with the libraries of Ubuntu 24.04.
test-jazzy: $(JAZZY)/ready
	env -u PYTHONPATH -u AMENT_PREFIX_PATH $(call PYTEST,$(JAZZY)) $(QUICK)

# Real physics, in Gazebo Classic. Needs root; the first run installs 1 GB in $(CLASSIC).
test-gazebo: setup $(CLASSIC)/ready
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 test/gazebo/with_classic.sh $(CLASSIC) \
		$(ENV)/bin/python -m pytest test/gazebo -m gazebo -s $(ARGS)

lint: setup
	$(ENV)/bin/python -m ruff check .
	$(ENV)/bin/python -m ruff format --check .
	$(ENV)/bin/python -m mypy

figures: setup
	$(ENV)/bin/python docs/figures.py
	$(ENV)/bin/python docs/recorded_figures.py

setup: $(READY)

$(READY): setup.py
	$(if $(ACTIVE),,$(PYTHON) -m venv $(VENV_FLAGS) $(ENV))
	$(ENV)/bin/python -m pip install --quiet --editable '.[$(EXTRAS)]'
	touch $@

$(CLASSIC)/ready:
	test/gazebo/install_classic.sh $(CLASSIC)
	touch $@

$(JAZZY)/ready: setup.py
	$(PYTHON) -m venv $(JAZZY)
	env -u PYTHONPATH $(JAZZY)/bin/python -m pip install --quiet \
		--editable '.[ros-jazzy,analysis,test]' \
		'numpy==1.26.*' 'scipy==1.11.*' 'networkx==2.8.*' 'jsonschema==4.10.*'
	touch $@
