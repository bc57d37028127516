# control_msgs is not on PyPI, so the pip build generates the few types that we use, under
# that package's name. ik_node/ros/runtime/control_msgs.py loads them where no real one is installed.
cmake_minimum_required(VERSION 3.16)
project(control_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
find_package(sensor_msgs REQUIRED)
find_package(std_msgs REQUIRED)
find_package(trajectory_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  action/GripperCommand.action action/ParallelGripperCommand.action
  msg/GripperCommand.msg msg/JointTrajectoryControllerState.msg
  DEPENDENCIES action_msgs sensor_msgs std_msgs trajectory_msgs)

include(../prune_missing_includes.cmake)
ik_node_prune_missing_includes()
ament_package()
