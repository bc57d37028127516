// A program for MoveIt's own C++ interfaces, which test_upstream_clients.py runs against the node.
// Link it with moveit_ros_planning_interface. It needs the Panda of moveit_resources.

#include <chrono>
#include <cmath>
#include <cstdlib>
#include <future>
#include <iostream>
#include <thread>

#include <moveit/move_group_interface/move_group_interface.hpp>
#include <moveit/planning_scene_interface/planning_scene_interface.hpp>
#include <moveit/robot_trajectory/robot_trajectory.hpp>
#include <moveit/trajectory_processing/time_optimal_trajectory_generation.hpp>

using moveit::core::MoveItErrorCode;
using moveit::planning_interface::MoveGroupInterface;
using moveit::planning_interface::PlanningSceneInterface;
using Joints = std::vector<double>;

const Joints LEFT{ -0.8, 0.3, 0, -2.2, 0, 2.5, 0.8 };
const Joints RIGHT{ 0.8, 0.3, 0, -2.2, 0, 2.5, 0.8 };

void check(bool holds, const std::string& what)
{
  std::cout << (holds ? "ok: " : "FAILED: ") << what << std::endl;
  if (!holds)
    std::_Exit(1);
}

void succeeds(const MoveItErrorCode& code, const std::string& what)
{
  check(static_cast<bool>(code), what + " (" + std::to_string(code.val) + " " + code.message + ")");
}

moveit_msgs::msg::CollisionObject box(const std::string& id, const std::string& frame, double x, double z, Joints size)
{
  moveit_msgs::msg::CollisionObject object;
  object.id = id;
  object.header.frame_id = frame;
  object.primitives.resize(1);
  object.primitives[0].type = shape_msgs::msg::SolidPrimitive::BOX;
  object.primitives[0].dimensions.assign(size.begin(), size.end());
  object.primitive_poses.resize(1);
  object.primitive_poses[0].position.x = x;
  object.primitive_poses[0].position.z = z;
  return object;
}

// By MoveIt's own kinematics.
Eigen::Isometry3d toolPose(MoveGroupInterface& arm)
{
  return arm.getCurrentState(5)->getGlobalLinkTransform("panda_link8");
}

void goalsAndObjects(MoveGroupInterface& arm, PlanningSceneInterface& scene)
{
  arm.setJointValueTarget(LEFT);
  succeeds(arm.move(), "move to a joint goal");
  const Eigen::Isometry3d left = toolPose(arm);

  check(scene.applyCollisionObject(box("wall", arm.getPlanningFrame(), 0.55, 0, { 0.4, 0.02, 0.7 })), "add a wall");
  check(scene.getKnownObjectNames() == std::vector<std::string>{ "wall" }, "list it");
  check(std::abs(scene.getObjectPoses({ "wall" })["wall"].position.x - 0.55) < 1e-9, "read its pose");

  MoveGroupInterface::Plan plan;
  arm.setJointValueTarget(Joints{ 0, 0.3, 0, -2.2, 0, 2.5, 0.8 });
  check(arm.plan(plan) == MoveItErrorCode::GOAL_IN_COLLISION, "a goal in the wall is refused");
  arm.setJointValueTarget(RIGHT);
  succeeds(arm.plan(plan), "plan around the wall");
  succeeds(arm.execute(plan), "execute that");
  check(arm.execute(plan) == MoveItErrorCode::CONTROL_FAILED, "the same again is refused");

  check(scene.applyCollisionObject(box("cup", "panda_hand", 0, 0.1, { 0.03, 0.03, 0.06 })), "add a cup");
  arm.attachObject("cup", "panda_hand", { "panda_leftfinger", "panda_rightfinger" });
  std::this_thread::sleep_for(std::chrono::milliseconds(300));
  check(scene.getAttachedObjects().count("cup") == 1, "attach it");

  moveit_msgs::msg::Constraints upright;
  upright.orientation_constraints.resize(1);
  auto& orientation = upright.orientation_constraints[0];
  orientation.header.frame_id = arm.getPlanningFrame();
  orientation.link_name = "panda_link8";
  orientation.orientation = arm.getCurrentPose().pose.orientation;
  orientation.absolute_x_axis_tolerance = orientation.absolute_y_axis_tolerance = 0.1;
  orientation.absolute_z_axis_tolerance = M_PI;
  arm.setPathConstraints(upright);
  arm.setPoseTarget(left);
  succeeds(arm.move(), "carry it upright to a pose goal");
  check(toolPose(arm).isApprox(left, 1e-3), "the tool is there");
  arm.clearPathConstraints();

  arm.detachObject("cup");
  std::this_thread::sleep_for(std::chrono::milliseconds(300));
  check(scene.getKnownObjectNames().size() == 2, "detach it");
  scene.removeCollisionObjects({ "cup", "wall" });
  std::this_thread::sleep_for(std::chrono::milliseconds(300));
  check(scene.getKnownObjectNames().empty(), "remove both");

  arm.setPositionTarget(0.4, -0.2, 0.5);
  succeeds(arm.move(), "move to a position");
  arm.clearPoseTargets();
  arm.setRPYTarget(M_PI, 0.3, 0);
  succeeds(arm.move(), "move to an orientation");
  arm.clearPoseTargets();
}

void lines(MoveGroupInterface& arm)
{
  arm.setNamedTarget("ready");
  succeeds(arm.move(), "move to a named state");
  for (const double factor : { 0.0, 0.1, 1.0 })
  {
    auto pose = arm.getCurrentPose().pose;
    pose.position.z -= 0.08;
    moveit_msgs::msg::RobotTrajectory line;
    check(arm.computeCartesianPath({ pose }, 0.01, line) == 1.0, "plan a line");
    if (factor)  // as RViz does, with the limits that the node has
    {
      robot_trajectory::RobotTrajectory retimed(arm.getRobotModel(), arm.getName());
      retimed.setRobotTrajectoryMsg(*arm.getCurrentState(5), line);
      std::unordered_map<std::string, double> velocities, accelerations;
      for (const auto& joint : arm.getJointNames())
      {
        velocities[joint] = 2.175;
        accelerations[joint] = 1.875;
      }
      trajectory_processing::TimeOptimalTrajectoryGeneration timing;
      check(timing.computeTimeStamps(retimed, velocities, accelerations, factor, factor), "time it by MoveIt");
      retimed.getRobotTrajectoryMsg(line);
    }
    succeeds(arm.execute(line), "execute it");
    check(std::abs(toolPose(arm).translation().z() - pose.position.z) < 1e-3, "the tool is there");
  }
}

void stop(MoveGroupInterface& arm)
{
  arm.setMaxVelocityScalingFactor(0.1);
  arm.setJointValueTarget(RIGHT);
  auto moving = std::async(std::launch::async, [&] { return arm.move(); });
  while (arm.getCurrentJointValues()[0] < 0.05)
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  arm.stop();
  check(moving.get() == MoveItErrorCode::PREEMPTED, "stop a move");
  check(arm.getCurrentJointValues()[0] < 0.7, "the arm rests short of its goal");
}

int main(int argc, char** argv)
{
  rclcpp::init(argc, argv);
  auto node = rclcpp::Node::make_shared("move_group_client");
  std::thread([node] { rclcpp::spin(node); }).detach();
  MoveGroupInterface arm(node, "panda_arm");
  MoveGroupInterface hand(node, "hand");
  PlanningSceneInterface scene;
  arm.setMaxVelocityScalingFactor(1);
  arm.setMaxAccelerationScalingFactor(1);

  moveit_msgs::msg::PlannerInterfaceDescription planner;
  check(arm.getInterfaceDescription(planner) && arm.getPlannerParams("RRTConnect").empty(), "ask about the planner");
  goalsAndObjects(arm, scene);
  lines(arm);
  for (const auto* state : { "close", "open" })
  {
    hand.setNamedTarget(state);
    succeeds(hand.move(), std::string(state) + " the hand");
  }
  stop(arm);
  std::cout << "all passed" << std::endl;
  std::_Exit(0);
}
