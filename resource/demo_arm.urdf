<?xml version="1.0"?>
<!-- A six-joint arm of primitive shapes, with 0.87 m of reach. At zero it stands bent, its
     tool 0.38 m ahead, 0.43 m up and pointing down: far from any singularity. -->
<robot name="demo_arm">
  <material name="shell"><color rgba="0.92 0.93 0.95 1"/></material>
  <material name="joint"><color rgba="0.13 0.45 0.78 1"/></material>
  <material name="steel"><color rgba="0.25 0.27 0.3 1"/></material>

  <link name="base_link">
    <visual>
      <origin xyz="0 0 0.03"/>
      <geometry><cylinder radius="0.085" length="0.06"/></geometry><material name="steel"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.03"/>
      <geometry><cylinder radius="0.085" length="0.06"/></geometry>
    </collision>
  </link>
  <link name="turret">
    <visual>
      <origin xyz="0 0 0.05"/>
      <geometry><cylinder radius="0.06" length="0.1"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.05"/>
      <geometry><cylinder radius="0.06" length="0.1"/></geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0.12" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.062" length="0.15"/></geometry><material name="joint"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.12" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.062" length="0.15"/></geometry>
    </collision>
  </link>
  <link name="upper_arm">
    <visual>
      <origin xyz="0 0 0.17"/>
      <geometry><cylinder radius="0.042" length="0.34"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.17"/>
      <geometry><cylinder radius="0.042" length="0.34"/></geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0.37" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.052" length="0.12"/></geometry><material name="joint"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.37" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.052" length="0.12"/></geometry>
    </collision>
  </link>
  <link name="forearm">
    <visual>
      <origin xyz="0.125 0 0" rpy="0 1.5707963268 0"/>
      <geometry><cylinder radius="0.036" length="0.25"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0.125 0 0" rpy="0 1.5707963268 0"/>
      <geometry><cylinder radius="0.036" length="0.25"/></geometry>
    </collision>
  </link>
  <link name="wrist">
    <visual>
      <origin xyz="0.05 0 0" rpy="0 1.5707963268 0"/>
      <geometry><cylinder radius="0.03" length="0.1"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0.05 0 0" rpy="0 1.5707963268 0"/>
      <geometry><cylinder radius="0.03" length="0.1"/></geometry>
    </collision>
    <visual>
      <origin xyz="0.13 0 0" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.036" length="0.085"/></geometry><material name="joint"/>
    </visual>
    <collision>
      <origin xyz="0.13 0 0" rpy="1.5707963268 0 0"/>
      <geometry><cylinder radius="0.036" length="0.085"/></geometry>
    </collision>
  </link>
  <link name="hand">
    <visual>
      <origin xyz="0 0 -0.035"/>
      <geometry><cylinder radius="0.026" length="0.07"/></geometry><material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 -0.035"/>
      <geometry><cylinder radius="0.026" length="0.07"/></geometry>
    </collision>
  </link>
  <link name="flange">
    <visual>
      <origin xyz="0 0 -0.008"/>
      <geometry><cylinder radius="0.034" length="0.016"/></geometry><material name="steel"/>
    </visual>
    <collision>
      <origin xyz="0 0 -0.008"/>
      <geometry><cylinder radius="0.034" length="0.016"/></geometry>
    </collision>
    <visual>
      <origin xyz="0 0 -0.031"/>
      <geometry><box size="0.05 0.018 0.03"/></geometry><material name="steel"/>
    </visual>
    <collision>
      <origin xyz="0 0 -0.031"/>
      <geometry><box size="0.05 0.018 0.03"/></geometry>
    </collision>
  </link>
  <link name="tool0"/>

  <joint name="base_yaw" type="revolute">
    <parent link="base_link"/><child link="turret"/>
    <origin xyz="0 0 0.06"/><axis xyz="0 0 1"/>
    <limit lower="-3.1" upper="3.1" effort="50" velocity="2.5"/>
  </joint>
  <joint name="shoulder" type="revolute">
    <parent link="turret"/><child link="upper_arm"/>
    <origin xyz="0 0 0.12"/><axis xyz="0 1 0"/>
    <limit lower="-1.9" upper="1.9" effort="50" velocity="2.5"/>
  </joint>
  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/><child link="forearm"/>
    <origin xyz="0 0 0.37"/><axis xyz="0 1 0"/>
    <limit lower="-2.6" upper="1.1" effort="50" velocity="3"/>
  </joint>
  <joint name="forearm_roll" type="revolute">
    <parent link="forearm"/><child link="wrist"/>
    <origin xyz="0.25 0 0"/><axis xyz="1 0 0"/>
    <limit lower="-3.1" upper="3.1" effort="50" velocity="3.5"/>
  </joint>
  <joint name="wrist_pitch" type="revolute">
    <parent link="wrist"/><child link="hand"/>
    <origin xyz="0.13 0 0"/><axis xyz="0 1 0"/>
    <limit lower="-3.4" upper="0.4" effort="50" velocity="3.5"/>
  </joint>
  <joint name="tool_roll" type="revolute">
    <parent link="hand"/><child link="flange"/>
    <origin xyz="0 0 -0.07"/><axis xyz="0 0 -1"/>
    <limit lower="-6.2" upper="6.2" effort="50" velocity="4"/>
  </joint>
  <joint name="tool" type="fixed">
    <parent link="flange"/><child link="tool0"/>
    <origin xyz="0 0 -0.05" rpy="3.14159265359 0 0"/>
  </joint>
</robot>
