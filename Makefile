PYTHON ?= python3
# Of the versions that ROS has wheels for, 3.12 has all of the benchmark's peers.
BENCH_PYTHON ?= PYENV_VERSION=3.12 python3.12

# Nothing started from here can reach a real arm on the network.
export ROS_AUTOMATIC_DISCOVERY_RANGE = LOCALHOST

# The environments here bring their own ROS, which a sourced installation would hide.
ifneq ($(ROS_DISTRO)$(findstring /opt/ros/,$(AMENT_PREFIX_PATH)),)
unexport AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION ROS_DISTRO
endif

BUILD_INPUTS := setup.py setup.cfg pyproject.toml CMakeLists.txt package.xml \
	$(wildcard action/* cmake/control_msgs/*/* config/* launch/*.py msg/* resource/* scripts/* srv/*)
ARM := $(if $(URDF),"$(URDF)") $(if $(BASE),--base "$(BASE)") $(if $(TIP),--tip "$(TIP)") \
	$(if $(PARAMS),--params-file "$(PARAMS)")

.PHONY: demo view test test-install lint docs site bench clean

demo: .venv/.demo
	.venv/bin/ik demo $(ARM) $(ARGS)

view: .venv/.view
	.venv/bin/ik view $(ARM) $(ARGS)

test: .venv/.test
	.venv/bin/python -m pytest --numprocesses 2 --dist loadfile $(ARGS)

test-install:
	PYTHON=$(PYTHON) test/install.sh $(ARGS)

lint: .venv/.test
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

docs: .venv/.test
	.venv/bin/python docs/parameters.py

site: .venv-site/.site
	.venv-site/bin/mkdocs build
	@echo "Open build/site/index.html"

bench: .venv-bench/.bench .venv-placo/.placo
	.venv-bench/bin/python -m bench $(ARGS)

clean:
	rm -rf .venv .venv-bench .venv-placo .venv-site build *.egg-info

# $(call install,python,extras) sets up the environment that holds the target, a stamp file.
define install
	test -x $(@D)/bin/pip || $(1) -m venv $(@D)
	@echo "Installing into $(@D) and building the ROS interfaces; this takes a few minutes."
	$(@D)/bin/pip install --quiet --editable ".$(if $(2),[$(2)])"
	$(@D)/bin/python -m compileall -q ik_node
	$(@D)/bin/ik compile
	touch $@
endef

.venv/.demo: $(BUILD_INPUTS)
	$(call install,$(PYTHON))

.venv/.view: $(BUILD_INPUTS)
	$(call install,$(PYTHON),view$(comma)plot$(comma)physics)

.venv/.test: $(BUILD_INPUTS)
	$(call install,$(PYTHON),view$(comma)test)
	touch .venv/.demo .venv/.view

.venv-bench/.bench: $(BUILD_INPUTS)
	$(call install,$(BENCH_PYTHON),bench)

.venv-site/.site: docs/requirements.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $<
	touch $@

# PlaCo needs an older Pinocchio than the other peers.
.venv-placo/.placo:
	$(BENCH_PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet placo
	touch $@

comma := ,
