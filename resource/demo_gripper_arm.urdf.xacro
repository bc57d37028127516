<?xml version="1.0"?>
<!-- The demo arm with a parallel gripper. The joint `finger` is half of the opening, and the link
     `grasp` lies between the fingertips, with its z axis pointing out of the gripper. -->
<robot name="demo_gripper_arm" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="demo_arm.urdf"/>

  <xacro:macro name="box_link" params="name centre size material">
    <link name="${name}">
      <visual>
        <origin xyz="${centre}"/>
        <geometry><box size="${size}"/></geometry><material name="${material}"/>
      </visual>
      <collision>
        <origin xyz="${centre}"/>
        <geometry><box size="${size}"/></geometry>
      </collision>
    </link>
  </xacro:macro>

  <xacro:box_link name="palm" centre="0 0 0.006" size="0.11 0.034 0.02" material="steel"/>
  <xacro:box_link name="left_finger" centre="0.005 0 0.03" size="0.01 0.024 0.06" material="joint"/>
  <xacro:box_link name="right_finger" centre="-0.005 0 0.03" size="0.01 0.024 0.06" material="joint"/>
  <link name="grasp"/>

  <joint name="palm_mount" type="fixed">
    <parent link="tool0"/><child link="palm"/>
  </joint>
  <joint name="finger" type="prismatic">
    <parent link="palm"/><child link="left_finger"/>
    <origin xyz="0 0 0.016"/><axis xyz="1 0 0"/>
    <limit lower="0.005" upper="0.04" effort="20" velocity="0.3"/>
  </joint>
  <joint name="opposite_finger" type="prismatic">
    <parent link="palm"/><child link="right_finger"/>
    <origin xyz="0 0 0.016"/><axis xyz="-1 0 0"/>
    <limit lower="0.005" upper="0.04" effort="20" velocity="0.3"/>
    <mimic joint="finger"/>
  </joint>
  <joint name="grasp_point" type="fixed">
    <parent link="palm"/><child link="grasp"/>
    <origin xyz="0 0 0.06"/>
  </joint>
</robot>
