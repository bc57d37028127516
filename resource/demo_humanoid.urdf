<?xml version="1.0"?>
<!-- A humanoid of 1.5 m and 49 kg, for examples/humanoid.py. It has masses, but no shapes.
     x is forward and z is up. With all joints at zero, its soles are 0.8 m below the pelvis. -->
<robot name="demo_humanoid">
  <link name="pelvis">
    <inertial>
      <origin xyz="0 0 0"/><mass value="8"/>
      <inertia ixx="0.08" iyy="0.08" izz="0.08" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="waist" type="revolute">
    <parent link="pelvis"/><child link="torso"/><origin xyz="0 0 0.1"/>
    <axis xyz="0 0 1"/><limit lower="-1" upper="1" effort="100" velocity="3"/>
  </joint>
  <link name="torso">
    <inertial>
      <origin xyz="0 0 0.25"/><mass value="17"/>
      <inertia ixx="0.17" iyy="0.17" izz="0.17" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>

  <joint name="left_hip_yaw" type="revolute">
    <parent link="pelvis"/><child link="left_hip"/><origin xyz="0 0.1 -0.05"/>
    <axis xyz="0 0 1"/><limit lower="-0.7" upper="0.7" effort="100" velocity="3"/>
  </joint>
  <link name="left_hip"/>
  <joint name="left_hip_roll" type="revolute">
    <parent link="left_hip"/><child link="left_hip_cross"/><origin xyz="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.4" upper="0.7" effort="100" velocity="3"/>
  </joint>
  <link name="left_hip_cross"/>
  <joint name="left_hip_pitch" type="revolute">
    <parent link="left_hip_cross"/><child link="left_thigh"/><origin xyz="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-2.2" upper="0.6" effort="100" velocity="3"/>
  </joint>
  <link name="left_thigh">
    <inertial>
      <origin xyz="0 0 -0.17"/><mass value="5"/>
      <inertia ixx="0.05" iyy="0.05" izz="0.05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="left_knee" type="revolute">
    <parent link="left_thigh"/><child link="left_shin"/><origin xyz="0 0 -0.35"/>
    <axis xyz="0 1 0"/><limit lower="0" upper="2.4" effort="100" velocity="3"/>
  </joint>
  <link name="left_shin">
    <inertial>
      <origin xyz="0 0 -0.17"/><mass value="3"/>
      <inertia ixx="0.03" iyy="0.03" izz="0.03" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="left_ankle_pitch" type="revolute">
    <parent link="left_shin"/><child link="left_ankle"/><origin xyz="0 0 -0.35"/>
    <axis xyz="0 1 0"/><limit lower="-0.9" upper="0.7" effort="100" velocity="3"/>
  </joint>
  <link name="left_ankle"/>
  <joint name="left_ankle_roll" type="revolute">
    <parent link="left_ankle"/><child link="left_foot"/><origin xyz="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.4" upper="0.4" effort="100" velocity="3"/>
  </joint>
  <link name="left_foot">
    <inertial>
      <origin xyz="0 0 -0.03"/><mass value="1"/>
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="left_sole_mount" type="fixed">
    <parent link="left_foot"/><child link="left_sole"/><origin xyz="0 0 -0.05"/>
  </joint>
  <link name="left_sole"/>

  <joint name="left_shoulder_pitch" type="revolute">
    <parent link="torso"/><child link="left_shoulder"/><origin xyz="0 0.2 0.35"/>
    <axis xyz="0 1 0"/><limit lower="-3" upper="1" effort="100" velocity="3"/>
  </joint>
  <link name="left_shoulder"/>
  <joint name="left_shoulder_roll" type="revolute">
    <parent link="left_shoulder"/><child link="left_shoulder_cross"/><origin xyz="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.3" upper="1.5" effort="100" velocity="3"/>
  </joint>
  <link name="left_shoulder_cross"/>
  <joint name="left_shoulder_yaw" type="revolute">
    <parent link="left_shoulder_cross"/><child link="left_upper_arm"/><origin xyz="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-1.5" upper="1.5" effort="100" velocity="3"/>
  </joint>
  <link name="left_upper_arm">
    <inertial>
      <origin xyz="0 0 -0.14"/><mass value="2"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.02" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="left_elbow" type="revolute">
    <parent link="left_upper_arm"/><child link="left_forearm"/><origin xyz="0 0 -0.28"/>
    <axis xyz="0 1 0"/><limit lower="-2.4" upper="0" effort="100" velocity="3"/>
  </joint>
  <link name="left_forearm">
    <inertial>
      <origin xyz="0 0 -0.15"/><mass value="1"/>
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="left_hand_mount" type="fixed">
    <parent link="left_forearm"/><child link="left_hand"/><origin xyz="0 0 -0.32"/>
  </joint>
  <link name="left_hand"/>

  <joint name="right_hip_yaw" type="revolute">
    <parent link="pelvis"/><child link="right_hip"/><origin xyz="0 -0.1 -0.05"/>
    <axis xyz="0 0 1"/><limit lower="-0.7" upper="0.7" effort="100" velocity="3"/>
  </joint>
  <link name="right_hip"/>
  <joint name="right_hip_roll" type="revolute">
    <parent link="right_hip"/><child link="right_hip_cross"/><origin xyz="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.7" upper="0.4" effort="100" velocity="3"/>
  </joint>
  <link name="right_hip_cross"/>
  <joint name="right_hip_pitch" type="revolute">
    <parent link="right_hip_cross"/><child link="right_thigh"/><origin xyz="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-2.2" upper="0.6" effort="100" velocity="3"/>
  </joint>
  <link name="right_thigh">
    <inertial>
      <origin xyz="0 0 -0.17"/><mass value="5"/>
      <inertia ixx="0.05" iyy="0.05" izz="0.05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="right_knee" type="revolute">
    <parent link="right_thigh"/><child link="right_shin"/><origin xyz="0 0 -0.35"/>
    <axis xyz="0 1 0"/><limit lower="0" upper="2.4" effort="100" velocity="3"/>
  </joint>
  <link name="right_shin">
    <inertial>
      <origin xyz="0 0 -0.17"/><mass value="3"/>
      <inertia ixx="0.03" iyy="0.03" izz="0.03" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="right_ankle_pitch" type="revolute">
    <parent link="right_shin"/><child link="right_ankle"/><origin xyz="0 0 -0.35"/>
    <axis xyz="0 1 0"/><limit lower="-0.9" upper="0.7" effort="100" velocity="3"/>
  </joint>
  <link name="right_ankle"/>
  <joint name="right_ankle_roll" type="revolute">
    <parent link="right_ankle"/><child link="right_foot"/><origin xyz="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.4" upper="0.4" effort="100" velocity="3"/>
  </joint>
  <link name="right_foot">
    <inertial>
      <origin xyz="0 0 -0.03"/><mass value="1"/>
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="right_sole_mount" type="fixed">
    <parent link="right_foot"/><child link="right_sole"/><origin xyz="0 0 -0.05"/>
  </joint>
  <link name="right_sole"/>

  <joint name="right_shoulder_pitch" type="revolute">
    <parent link="torso"/><child link="right_shoulder"/><origin xyz="0 -0.2 0.35"/>
    <axis xyz="0 1 0"/><limit lower="-3" upper="1" effort="100" velocity="3"/>
  </joint>
  <link name="right_shoulder"/>
  <joint name="right_shoulder_roll" type="revolute">
    <parent link="right_shoulder"/><child link="right_shoulder_cross"/><origin xyz="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-1.5" upper="0.3" effort="100" velocity="3"/>
  </joint>
  <link name="right_shoulder_cross"/>
  <joint name="right_shoulder_yaw" type="revolute">
    <parent link="right_shoulder_cross"/><child link="right_upper_arm"/><origin xyz="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-1.5" upper="1.5" effort="100" velocity="3"/>
  </joint>
  <link name="right_upper_arm">
    <inertial>
      <origin xyz="0 0 -0.14"/><mass value="2"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.02" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="right_elbow" type="revolute">
    <parent link="right_upper_arm"/><child link="right_forearm"/><origin xyz="0 0 -0.28"/>
    <axis xyz="0 1 0"/><limit lower="-2.4" upper="0" effort="100" velocity="3"/>
  </joint>
  <link name="right_forearm">
    <inertial>
      <origin xyz="0 0 -0.15"/><mass value="1"/>
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="right_hand_mount" type="fixed">
    <parent link="right_forearm"/><child link="right_hand"/><origin xyz="0 0 -0.32"/>
  </joint>
  <link name="right_hand"/>
</robot>
