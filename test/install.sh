#!/usr/bin/env bash
# Installs the committed tree by each supported method, into an empty environment outside the
# checkout, and uses it there. To run only some methods, name them: wheel, git, colcon,
# library-wheel or library-git.
#
# ROS2_TOOLS may name a prefix that holds ros2cli and ros2launch for this Python. The colcon method
# then also runs the README's `ros2` lines.
set -euo pipefail
checkout=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH AMENT_PREFIX_PATH ROS_DISTRO VIRTUAL_ENV
export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST

fail() {
  echo "$*" >&2 && exit 1
}

# says TEXT COMMAND...: checks that the command fails, and prints one line that contains the text.
says() {
  local output
  output=$(timeout 60 "${@:2}" 2>&1) && fail "no failure: ${*:2}"
  [[ $output == *"$1"* && $output != *$'\n'* ]] || fail "${*:2} said: $output"
}

new_environment() {
  "${PYTHON:-python3}" -m venv "$1"
  source "$1/bin/activate"
}

# install_wheel FOLDER: builds from a clone, and deletes that before the install.
install_wheel() {
  git clone --quiet "$checkout" source
  pip wheel --quiet --no-deps "./source/$1"
  rm -rf source
  pip install --quiet ik_node-*.whl
}

check_node() {
  timeout 180 ik demo
  python -c 'from ik_node.ros.runtime.control_msgs import *; controller_state_type().__import_type_support__()'
  python -c 'from ik_node.ros.convert.gripper_actions import *; [GripperAction(kind).type.__import_type_support__() for kind in GRIPPER_ACTIONS]'
}

# Leaves only a few tools on the path, and makes pip refuse a dependency without a wheel.
hide_compilers() {
  mkdir tools
  for tool in git rm timeout grep; do ln -s "$(command -v $tool)" tools; done
  export PATH=$VIRTUAL_ENV/bin:$PWD/tools PIP_ONLY_BINARY=:all:
  hash -r
}

check_library() {
  local arm=$VIRTUAL_ENV/share/ik_node/resource/demo_arm.urdf
  ! pip list | grep -iE '^(ros|rcl|ament)' || fail "ROS came with the library"
  ik check "$arm" | grep "Collision shapes"
  ik solve "$arm" --xyz 0.4 0.2 0.3
  ik fk "$arm" --joints 0 0 0 0 0 0
  echo '<robot xmlns:xacro="http://www.ros.org/wiki/xacro" name="arm">
    <xacro:include filename="$(find ik_node)/resource/demo_arm.urdf"/></robot>' >arm.xacro
  ik solve arm.xacro --xyz 0.4 0.2 0.3
  says "needs ROS 2" ik demo
  says "needs ROS 2" ik view
  says "needs ROS 2" python -m ik_node
}

wheel() {
  new_environment env
  install_wheel .
  check_node
}

git_url() {
  new_environment env
  # The full install and the library replace each other.
  pip install --quiet "git+file://$checkout#subdirectory=library"
  pip install --quiet "git+file://$checkout"
  check_node
  pip install --quiet "git+file://$checkout#subdirectory=library"
  says "needs ROS 2" ik demo
}

library_wheel() {
  new_environment env
  hide_compilers
  install_wheel library
  check_library
}

library_git() {
  new_environment env
  hide_compilers
  pip install --quiet "git+file://$checkout#subdirectory=library"
  check_library
}

# Imitates ROS from apt: a Python with the ROS wheels, colcon and Ubuntu's versions of some
# packages, but no numba. ROS's libraries load only after ros/setup.bash is sourced.
install_ros() {
  new_environment ros
  pip install --quiet tomli
  python - >ros.txt <<'PYTHON'
import configparser, tomli
setup = configparser.ConfigParser()
setup.read("src/ik_node/setup.cfg")
needs = setup["options"]["install_requires"].strip().splitlines()
needs += tomli.load(open("src/ik_node/pyproject.toml", "rb"))["build-system"]["requires"]
left_out = ("chardet", "coal", "numba", "ruckig", "transforms3d")
print(*(n for n in needs if not n.startswith(left_out)), sep="\n")
PYTHON
  # coal's wheels ask for NumPy 2, but also run with the NumPy 1 that replaces it here.
  pip install --quiet "coal>=3"
  pip install --quiet --no-warn-conflicts --requirement ros.txt colcon-common-extensions \
    "numpy<2" coverage==7.4.4 transforms3d==0.3.1
  ros_packages=$(python -c 'import site; print(*site.getsitepackages())')
  rm "$ros_packages/ros_wheels_bootstrapper.pth"
  deactivate
  printf 'export %s\n' >ros/setup.bash \
    "PATH=$PWD/ros/bin:\$PATH" "AMENT_PREFIX_PATH=$PWD/ros" "CMAKE_PREFIX_PATH=$PWD/ros" \
    "LD_LIBRARY_PATH=$PWD/ros/lib$(printf ':%s' "$ros_packages"/ros_*.libs)"
  if [ -n "${ROS2_TOOLS:-}" ]; then
    printf 'export %s\n' >>ros/setup.bash "AMENT_PREFIX_PATH+=:$ROS2_TOOLS" \
      "LD_LIBRARY_PATH+=:$ROS2_TOOLS/lib" "PYTHONPATH=$ROS2_TOOLS/${ros_packages#"$PWD"/ros/}"
    sed "1s|.*|#!$PWD/ros/bin/python3|" "$ROS2_TOOLS/bin/ros2" >ros/bin/ros2
    chmod +x ros/bin/ros2
  fi
}

build() {
  colcon build --base-paths src --cmake-args -Wno-dev -DBUILD_TESTING=OFF
}

colcon_build() {
  git clone --quiet "$checkout" src/ik_node
  install_ros
  set +u
  source ros/setup.bash
  local node=install/ik_node/lib/ik_node/ik_node
  build
  (source install/setup.bash && says "pip install -r" $node)

  ( # The first terminal. The .pth file does what --system-site-packages does on a real system.
    new_environment env
    echo "import site; site.addsitedir('$ros_packages')" \
      >"$(python -c 'import site; print(*site.getsitepackages())')/system.pth"
    source install/setup.bash
    pip install --quiet chardet numba ruckig
    says "module 'coverage.types' has no" python -c \
      'from ik_node.programs import node; exit(node("ik_node.simd.compiled"))'
    says "transforms3d fails to load" python -c \
      'from ik_node.programs import node; exit(node("ik_node.model.joint"))'
    pip install --quiet --requirement src/ik_node/requirements.txt
    build
  )
  build # outside the virtual environment: the build must still remember it

  source install/setup.bash
  ! python3 -c 'import numba' 2>/dev/null || fail "ROS's Python has numba"
  timeout 180 ik demo
  timeout 300 python3 src/ik_node/test/second_terminal.py
}

for method in ${*:-wheel git colcon library-wheel library-git}; do
  echo "== $method"
  (
    mkdir "$work/$method" && cd "$work/$method"
    case $method in
      wheel) wheel ;;
      git) git_url ;;
      colcon) colcon_build ;;
      library-wheel) library_wheel ;;
      library-git) library_git ;;
      *) fail "no such method: $method" ;;
    esac
  )
done
