<?xml version="1.0"?>
<!-- Two seven-joint arms and a head on a two-joint torso, of primitive shapes. At zero the arms
     are bent, far from any singularity, and the tools face each other 0.3 m apart, 0.36 m ahead
     and 0.4 m up. Each tool's z points out of its palm, and the head's z looks forward. -->
<robot name="demo_two_arms">
  <material name="shell"><color rgba="0.92 0.93 0.95 1"/></material>
  <material name="joint"><color rgba="0.13 0.45 0.78 1"/></material>
  <material name="steel"><color rgba="0.25 0.27 0.3 1"/></material>

  <link name="base_link">
    <visual>
      <origin xyz="0 0 0.03"/>
      <geometry><cylinder radius="0.14" length="0.06"/></geometry><material name="steel"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.03"/>
      <geometry><cylinder radius="0.14" length="0.06"/></geometry>
    </collision>
  </link>
  <link name="waist">
    <visual>
      <origin xyz="0 0 0.09"/>
      <geometry><cylinder radius="0.07" length="0.18"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.09"/>
      <geometry><cylinder radius="0.07" length="0.18"/></geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0.22" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.072" length="0.17"/></geometry><material name="joint"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.22" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.072" length="0.17"/></geometry>
    </collision>
  </link>
  <link name="chest">
    <visual>
      <origin xyz="0 0 0.19"/>
      <geometry><cylinder radius="0.06" length="0.38"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.19"/>
      <geometry><cylinder radius="0.06" length="0.38"/></geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0.43"/>
      <geometry><box size="0.14 0.3 0.18"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.43"/>
      <geometry><box size="0.14 0.3 0.18"/></geometry>
    </collision>
  </link>
  <joint name="torso_yaw" type="revolute">
    <parent link="base_link"/><child link="waist"/>
    <origin xyz="0 0 0.06"/><axis xyz="0 0 1"/>
    <limit lower="-1.6" upper="1.6" effort="50" velocity="1.5"/>
  </joint>
  <joint name="torso_pitch" type="revolute">
    <parent link="waist"/><child link="chest"/>
    <origin xyz="0 0 0.22"/><axis xyz="0 1 0"/>
    <limit lower="-0.4" upper="0.8" effort="50" velocity="1.5"/>
  </joint>

  <link name="left_shoulder">
    <visual>
      <origin xyz="0 0.03 0" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.05" length="0.06"/></geometry><material name="steel"/>
    </visual>
    <collision>
      <origin xyz="0 0.03 0" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.05" length="0.06"/></geometry>
    </collision>
  </link>
  <link name="left_shoulder_ball">
    <visual>
      <origin xyz="0 0 0"/>
      <geometry><sphere radius="0.062"/></geometry><material name="joint"/>
    </visual>
    <collision>
      <origin xyz="0 0 0"/>
      <geometry><sphere radius="0.062"/></geometry>
    </collision>
  </link>
  <link name="left_upper_arm">
    <visual>
      <origin xyz="0 0 -0.12"/>
      <geometry><cylinder radius="0.04" length="0.24"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 -0.12"/>
      <geometry><cylinder radius="0.04" length="0.24"/></geometry>
    </collision>
    <visual>
      <origin xyz="0 0 -0.27" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.048" length="0.1"/></geometry><material name="joint"/>
    </visual>
    <collision>
      <origin xyz="0 0 -0.27" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.048" length="0.1"/></geometry>
    </collision>
  </link>
  <link name="left_forearm">
    <visual>
      <origin xyz="0.115 0 0" rpy="0 1.5707963268 0"/>
      <geometry><cylinder radius="0.034" length="0.23"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0.115 0 0" rpy="0 1.5707963268 0"/>
      <geometry><cylinder radius="0.034" length="0.23"/></geometry>
    </collision>
  </link>
  <link name="left_wrist">
    <visual>
      <origin xyz="0.05 0 0" rpy="0 1.5707963268 0"/>
      <geometry><cylinder radius="0.028" length="0.1"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0.05 0 0" rpy="0 1.5707963268 0"/>
      <geometry><cylinder radius="0.028" length="0.1"/></geometry>
    </collision>
    <visual>
      <origin xyz="0.13 0 0"/>
      <geometry><cylinder radius="0.034" length="0.08"/></geometry><material name="joint"/>
    </visual>
    <collision>
      <origin xyz="0.13 0 0"/>
      <geometry><cylinder radius="0.034" length="0.08"/></geometry>
    </collision>
  </link>
  <link name="left_hand">
    <visual>
      <origin xyz="0 -0.04 0" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.024" length="0.08"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 -0.04 0" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.024" length="0.08"/></geometry>
    </collision>
  </link>
  <link name="left_palm">
    <visual>
      <origin xyz="0 -0.01 0"/>
      <geometry><box size="0.09 0.02 0.06"/></geometry><material name="steel"/>
    </visual>
    <collision>
      <origin xyz="0 -0.01 0"/>
      <geometry><box size="0.09 0.02 0.06"/></geometry>
    </collision>
  </link>
  <link name="left_tool"/>
  <joint name="left_shoulder_pitch" type="revolute">
    <parent link="chest"/><child link="left_shoulder"/>
    <origin xyz="0 0.15 0.46"/><axis xyz="0 1 0"/>
    <limit lower="-3" upper="1.5" effort="50" velocity="2.5"/>
  </joint>
  <joint name="left_shoulder_roll" type="revolute">
    <parent link="left_shoulder"/><child link="left_shoulder_ball"/>
    <origin xyz="0 0.1 0"/><axis xyz="1 0 0"/>
    <limit lower="-0.6" upper="1.4" effort="50" velocity="2.5"/>
  </joint>
  <joint name="left_shoulder_yaw" type="revolute">
    <parent link="left_shoulder_ball"/><child link="left_upper_arm"/>
    <origin xyz="0 0 -0.07"/><axis xyz="0 0 1"/>
    <limit lower="-2" upper="2" effort="50" velocity="3"/>
  </joint>
  <joint name="left_elbow" type="revolute">
    <parent link="left_upper_arm"/><child link="left_forearm"/>
    <origin xyz="0 0 -0.27"/><axis xyz="0 1 0"/>
    <limit lower="-1.0" upper="1.5" effort="50" velocity="3"/>
  </joint>
  <joint name="left_forearm_roll" type="revolute">
    <parent link="left_forearm"/><child link="left_wrist"/>
    <origin xyz="0.23 0 0"/><axis xyz="1 0 0"/>
    <limit lower="-3.1" upper="3.1" effort="50" velocity="3.5"/>
  </joint>
  <joint name="left_wrist_yaw" type="revolute">
    <parent link="left_wrist"/><child link="left_hand"/>
    <origin xyz="0.13 0 0"/><axis xyz="0 0 1"/>
    <limit lower="-0.8" upper="3.4" effort="50" velocity="3.5"/>
  </joint>
  <joint name="left_palm_roll" type="revolute">
    <parent link="left_hand"/><child link="left_palm"/>
    <origin xyz="0 -0.08 0"/><axis xyz="0 -1 0"/>
    <limit lower="-3.1" upper="3.1" effort="50" velocity="4"/>
  </joint>
  <joint name="left_tool_mount" type="fixed">
    <parent link="left_palm"/><child link="left_tool"/>
    <origin xyz="0 -0.02 0" rpy="1.5707963268 0 0"/>
  </joint>

  <link name="right_shoulder">
    <visual>
      <origin xyz="0 -0.03 0" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.05" length="0.06"/></geometry><material name="steel"/>
    </visual>
    <collision>
      <origin xyz="0 -0.03 0" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.05" length="0.06"/></geometry>
    </collision>
  </link>
  <link name="right_shoulder_ball">
    <visual>
      <origin xyz="0 0 0"/>
      <geometry><sphere radius="0.062"/></geometry><material name="joint"/>
    </visual>
    <collision>
      <origin xyz="0 0 0"/>
      <geometry><sphere radius="0.062"/></geometry>
    </collision>
  </link>
  <link name="right_upper_arm">
    <visual>
      <origin xyz="0 0 -0.12"/>
      <geometry><cylinder radius="0.04" length="0.24"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 -0.12"/>
      <geometry><cylinder radius="0.04" length="0.24"/></geometry>
    </collision>
    <visual>
      <origin xyz="0 0 -0.27" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.048" length="0.1"/></geometry><material name="joint"/>
    </visual>
    <collision>
      <origin xyz="0 0 -0.27" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.048" length="0.1"/></geometry>
    </collision>
  </link>
  <link name="right_forearm">
    <visual>
      <origin xyz="0.115 0 0" rpy="0 1.5707963268 0"/>
      <geometry><cylinder radius="0.034" length="0.23"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0.115 0 0" rpy="0 1.5707963268 0"/>
      <geometry><cylinder radius="0.034" length="0.23"/></geometry>
    </collision>
  </link>
  <link name="right_wrist">
    <visual>
      <origin xyz="0.05 0 0" rpy="0 1.5707963268 0"/>
      <geometry><cylinder radius="0.028" length="0.1"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0.05 0 0" rpy="0 1.5707963268 0"/>
      <geometry><cylinder radius="0.028" length="0.1"/></geometry>
    </collision>
    <visual>
      <origin xyz="0.13 0 0"/>
      <geometry><cylinder radius="0.034" length="0.08"/></geometry><material name="joint"/>
    </visual>
    <collision>
      <origin xyz="0.13 0 0"/>
      <geometry><cylinder radius="0.034" length="0.08"/></geometry>
    </collision>
  </link>
  <link name="right_hand">
    <visual>
      <origin xyz="0 0.04 0" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.024" length="0.08"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0.04 0" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.024" length="0.08"/></geometry>
    </collision>
  </link>
  <link name="right_palm">
    <visual>
      <origin xyz="0 0.01 0"/>
      <geometry><box size="0.09 0.02 0.06"/></geometry><material name="steel"/>
    </visual>
    <collision>
      <origin xyz="0 0.01 0"/>
      <geometry><box size="0.09 0.02 0.06"/></geometry>
    </collision>
  </link>
  <link name="right_tool"/>
  <joint name="right_shoulder_pitch" type="revolute">
    <parent link="chest"/><child link="right_shoulder"/>
    <origin xyz="0 -0.15 0.46"/><axis xyz="0 1 0"/>
    <limit lower="-3" upper="1.5" effort="50" velocity="2.5"/>
  </joint>
  <joint name="right_shoulder_roll" type="revolute">
    <parent link="right_shoulder"/><child link="right_shoulder_ball"/>
    <origin xyz="0 -0.1 0"/><axis xyz="-1 0 0"/>
    <limit lower="-0.6" upper="1.4" effort="50" velocity="2.5"/>
  </joint>
  <joint name="right_shoulder_yaw" type="revolute">
    <parent link="right_shoulder_ball"/><child link="right_upper_arm"/>
    <origin xyz="0 0 -0.07"/><axis xyz="0 0 -1"/>
    <limit lower="-2" upper="2" effort="50" velocity="3"/>
  </joint>
  <joint name="right_elbow" type="revolute">
    <parent link="right_upper_arm"/><child link="right_forearm"/>
    <origin xyz="0 0 -0.27"/><axis xyz="0 1 0"/>
    <limit lower="-1.0" upper="1.5" effort="50" velocity="3"/>
  </joint>
  <joint name="right_forearm_roll" type="revolute">
    <parent link="right_forearm"/><child link="right_wrist"/>
    <origin xyz="0.23 0 0"/><axis xyz="-1 0 0"/>
    <limit lower="-3.1" upper="3.1" effort="50" velocity="3.5"/>
  </joint>
  <joint name="right_wrist_yaw" type="revolute">
    <parent link="right_wrist"/><child link="right_hand"/>
    <origin xyz="0.13 0 0"/><axis xyz="0 0 -1"/>
    <limit lower="-0.8" upper="3.4" effort="50" velocity="3.5"/>
  </joint>
  <joint name="right_palm_roll" type="revolute">
    <parent link="right_hand"/><child link="right_palm"/>
    <origin xyz="0 0.08 0"/><axis xyz="0 1 0"/>
    <limit lower="-3.1" upper="3.1" effort="50" velocity="4"/>
  </joint>
  <joint name="right_tool_mount" type="fixed">
    <parent link="right_palm"/><child link="right_tool"/>
    <origin xyz="0 0.02 0" rpy="-1.5707963268 0 0"/>
  </joint>

  <link name="neck">
    <visual>
      <origin xyz="0 0 0.04"/>
      <geometry><cylinder radius="0.03" length="0.08"/></geometry><material name="joint"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.04"/>
      <geometry><cylinder radius="0.03" length="0.08"/></geometry>
    </collision>
  </link>
  <link name="skull">
    <visual>
      <origin xyz="0 0 0"/>
      <geometry><sphere radius="0.08"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 0"/>
      <geometry><sphere radius="0.08"/></geometry>
    </collision>
    <visual>
      <origin xyz="0.06 0 0"/>
      <geometry><box size="0.05 0.1 0.035"/></geometry><material name="steel"/>
    </visual>
    <collision>
      <origin xyz="0.06 0 0"/>
      <geometry><box size="0.05 0.1 0.035"/></geometry>
    </collision>
  </link>
  <link name="head"/>
  <joint name="head_pan" type="revolute">
    <parent link="chest"/><child link="neck"/>
    <origin xyz="0 0 0.52"/><axis xyz="0 0 1"/>
    <limit lower="-1.6" upper="1.6" effort="50" velocity="3"/>
  </joint>
  <joint name="head_tilt" type="revolute">
    <parent link="neck"/><child link="skull"/>
    <origin xyz="0 0 0.13"/><axis xyz="0 1 0"/>
    <limit lower="-0.7" upper="1.3" effort="50" velocity="3"/>
  </joint>
  <joint name="head_mount" type="fixed">
    <parent link="skull"/><child link="head"/>
    <origin xyz="0.085 0 0" rpy="-1.5707963268 0 -1.5707963268"/>
  </joint>
</robot>
