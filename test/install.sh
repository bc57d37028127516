#!/usr/bin/env bash
# Installs the committed tree in each supported way, into an empty environment outside the checkout,
# and runs the demo there. Name some of wheel, git and colcon to run only those.
set -euo pipefail
checkout=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH AMENT_PREFIX_PATH
export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST

wheel() {
  git clone --quiet "$checkout" source
  pip wheel --quiet --no-deps ./source
  rm -rf source
  pip install --quiet ik_node-*.whl
}

git_url() {
  pip install --quiet "git+file://$checkout"
}

# The ROS wheels stand in for an installation: they are what pip would build and run with.
colcon_build() {
  git clone --quiet "$checkout" src/ik_node
  pip install --quiet colcon-common-extensions tomli
  python - >requirements.txt <<'PYTHON'
import configparser, tomli
setup = configparser.ConfigParser()
setup.read("src/ik_node/setup.cfg")
print(setup["options"]["install_requires"])
print(*tomli.load(open("src/ik_node/pyproject.toml", "rb"))["build-system"]["requires"], sep="\n")
PYTHON
  pip install --quiet --requirement requirements.txt
  export AMENT_PREFIX_PATH=$VIRTUAL_ENV CMAKE_PREFIX_PATH=$VIRTUAL_ENV
  colcon build --base-paths src --cmake-args -Wno-dev -DBUILD_TESTING=OFF
  set +u
  source install/setup.bash
}

for way in ${*:-wheel git colcon}; do
  echo "== $way"
  (
    mkdir "$work/$way" && cd "$work/$way"
    "${PYTHON:-python3}" -m venv env
    source env/bin/activate
    case $way in
      wheel) wheel ;;
      git) git_url ;;
      colcon) colcon_build ;;
      *) echo "no such way: $way" >&2 && exit 2 ;;
    esac
    timeout 180 ik demo
    # pip brings the controller's state message. Under colcon, control_msgs is rosdep's to install.
    [ "$way" = colcon ] ||
      python -c 'from ik_node.ros.control_msgs import *; controller_state_type().__import_type_support__()'
  )
done
