# Everything goes into one virtual environment in the checkout. `make help` lists the targets.

PYTHON ?= python3
DISTRO ?= kilted
# Test processes: one for each of the two lanes of node tests in test/conftest.py, and one to compute.
JOBS ?= 3
VENV := $(if $(filter kilted,$(DISTRO)),.venv,.venv-$(DISTRO))
PIP := $(VENV)/bin/python -m pip --disable-pip-version-check

ifeq ($(filter kilted jazzy,$(DISTRO)),)
$(error DISTRO is "$(DISTRO)"; it must be kilted or jazzy)
endif

# A sourced ROS 2 would mix its modules and libraries with those of the wheels.
ifneq ($(AMENT_PREFIX_PATH),)
unexport AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION ROS_DISTRO
endif
# Another environment's Python sets this, and ours would then not look for its own libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

PINS := requirements/python.txt requirements/$(DISTRO).txt
# The folders are listed so that a deleted file counts as a change.
INTERFACES := msg action $(wildcard msg/*.msg action/*.action)
BUILD_FILES := CMakeLists.txt package.xml pyproject.toml setup.py $(wildcard cmake/*.in)
KERNELS := $(shell find ofcs_ros/steering ofcs_ros/robots ofcs_ros/world ofcs_ros/planning -name '*.py')

.PHONY: help setup dependencies messages peers demo test test-install lint format animation pins clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-13s %s\n", $$1, $$2}' Makefile

setup: $(VENV)/.kernels ## Install the dependencies, build the messages, compile the kernels
	@# As pip does for an installation. Under PYTHONDONTWRITEBYTECODE each start would do it again.
	@$(VENV)/bin/python -m compileall -q ofcs_ros

dependencies: $(VENV)/.dependencies ## Only the first step of setup

messages: $(VENV)/.messages ## Only the first two steps of setup

peers: dependencies ## Add the planners that `ofcs bench peers` races, and with them PyTorch
	@$(PIP) install --quiet --constraint requirements/python.txt -r requirements/peers.txt

demo: setup ## Run planner and plant to the goal; ARGS go to `ofcs demo`
	@mkdir -p out
	@$(VENV)/bin/ofcs demo --plot out/demo.png $(ARGS)

test: setup ## Run the tests; ARGS go to pytest
	$(VENV)/bin/pytest -n $(JOBS) --dist loadgroup --no-loadscope-reorder $(ARGS)

test-install: setup ## Install in every supported way outside the checkout, and run the demo
	$(VENV)/bin/pytest -m install test/system $(ARGS)

lint: dependencies ## Check formatting, lint and types
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/ruff check .
	$(VENV)/bin/mypy

format: dependencies ## Format the code and sort its imports
	$(VENV)/bin/ruff check --select I --fix .
	$(VENV)/bin/ruff format .

animation: setup ## Redraw the README's animation
	$(VENV)/bin/ofcs demo office --lockstep --animation docs/img/demo.gif

RESOLVE := uv pip compile --quiet --universal --python-version 3.10 --no-header --no-annotate

pins: ## Pin the newest dependencies that pyproject.toml allows; needs uv
	all=$$($(RESOLVE) pyproject.toml --group dev --group kilted) && \
	echo "$$all" | grep -v '^ros-' > requirements/python.txt && \
	echo "$$all" | grep '^ros-' > requirements/kilted.txt
	all=$$($(RESOLVE) --group jazzy) && echo "$$all" | grep '^ros-' > requirements/jazzy.txt

clean: ## Remove the environments and all that was built
	rm -rf .venv .venv-jazzy build dist install log *.egg-info

$(VENV)/.dependencies: $(PINS)
	@command -v $(PYTHON) > /dev/null || \
	  { echo "error: $(PYTHON) was not found. Install Python 3.10 to 3.13." >&2; exit 1; }
	@$(if $(wildcard $(VENV)/bin/pip),$(VENV)/bin/python,$(PYTHON)) cmake/check_machine.py --venv
	@echo "Installing ROS 2 ($(DISTRO)) and the other pinned dependencies into $(VENV)"
	@test -x $(VENV)/bin/pip || $(PYTHON) -m venv $(VENV)
	@$(PIP) install --quiet --no-deps $(addprefix -r ,$(PINS))
	@touch $@

$(VENV)/.messages: $(VENV)/.dependencies $(INTERFACES) $(BUILD_FILES)
	@$(VENV)/bin/python cmake/check_machine.py
	@echo "Building the messages"
	@$(PIP) install --quiet --no-deps --no-build-isolation --editable .
	@touch $@

$(VENV)/.kernels: $(VENV)/.messages $(KERNELS)
	@echo "Compiling the numerical kernels"
	@$(VENV)/bin/python -c 'from ofcs_ros.api import warm_up; warm_up()'
	@touch $@
