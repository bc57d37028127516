cmake_minimum_required(VERSION 3.16)
project(ik_node)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
set(message_packages action_msgs geometry_msgs sensor_msgs std_msgs trajectory_msgs
  visualization_msgs)
foreach(package IN LISTS message_packages)
  find_package(${package} REQUIRED)
endforeach()

rosidl_generate_interfaces(${PROJECT_NAME}
  action/FollowPath.action action/MoveTo.action
  msg/MotionState.msg msg/Status.msg msg/Task.msg msg/Waypoint.msg
  srv/AllowContact.srv srv/Attach.srv srv/EditScene.srv srv/GetScene.srv srv/PlanPickPlace.srv
  srv/SaveScene.srv srv/SolveIK.srv srv/SolveIKBatch.srv srv/SolveTasks.srv
  DEPENDENCIES ${message_packages})

include(cmake/prune_missing_includes.cmake)
ik_node_prune_missing_includes()

# Under pip, setuptools installs the Python code itself.
if(NOT IK_NODE_INTERFACES_ONLY)
  # rosidl has already called ament_python_install_package(ik_node), and a second call is
  # an error. Install our modules into the same directory after it, so that our
  # __init__.py replaces its empty one. The script removes that one first: CMake would
  # keep it if their times were alike, and write through it under --symlink-install.
  install(CODE "file(REMOVE \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${PYTHON_INSTALL_DIR}/ik_node/__init__.py\")")
  install(DIRECTORY ik_node/ DESTINATION "${PYTHON_INSTALL_DIR}/ik_node"
    PATTERN "__pycache__" EXCLUDE)
  install(FILES requirements.txt DESTINATION "${PYTHON_INSTALL_DIR}/ik_node")
  install(CODE "set(package_dir \"${PYTHON_INSTALL_DIR}/ik_node\")")
  install(SCRIPT cmake/record_python.cmake)
  install(PROGRAMS scripts/ik DESTINATION bin)
  install(SCRIPT cmake/compile_kernels.cmake)
endif()
file(GLOB scripts scripts/*)
install(PROGRAMS ${scripts} DESTINATION lib/${PROJECT_NAME})
install(DIRECTORY config launch resource DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
