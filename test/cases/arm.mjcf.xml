<mujoco model="own arm">
  <!-- Degrees, a default class, reference positions, joints beside a body's origin, two in a body. -->
  <default>
    <geom type="capsule" size="0.03"/>
    <joint range="-150 150"/>
  </default>
  <asset>
    <mesh name="wedge" scale="0.05 0.05 0.05" vertex="0 0 0  2 0 0  0 1 0  0 0 1  2 1 1"/>
  </asset>
  <worldbody>
    <body name="stand" pos="0 0 0.1" euler="0 0 30">
      <geom type="cylinder" size="0.08 0.05"/>
      <body name="upper_arm" pos="0 0 0.15">
        <joint name="pan" axis="0 0 1" ref="10"/>
        <joint name="lift" axis="0 1 0" pos="0.02 0 0" range="-80 80"/>
        <geom fromto="0 0 0 0 0 0.3"/>
        <body name="forearm" pos="0 0 0.35">
          <joint name="elbow" axis="0 2 0" pos="0 0 -0.03" ref="-20"/>
          <geom type="ellipsoid" size="0.03 0.04 0.12" pos="0 0 0.13"/>
          <body pos="0 0 0.3">
            <joint name="twist" axis="0 0 1" limited="false"/>
            <geom type="sphere" size="0.02"/>
            <body name="hand" pos="0 0 0.06" quat="1 0.1 0 0">
              <joint name="bend" axis="0 1 0"/>
              <joint name="roll" axis="0 0 1"/>
              <geom type="mesh" mesh="wedge"/>
              <geom type="box" size="0.2 0.2 0.2" contype="0" conaffinity="0" mass="0"/>
              <site name="tool" pos="0 0 0.12" euler="0 90 0"/>
              <site name="hand" pos="0.01 0 0"/>
              <body name="left" pos="0 0.02 0.08">
                <joint name="left" type="slide" axis="0 1 0" range="0 0.04" ref="0.01"/>
                <geom type="box" size="0.01 0.005 0.02"/>
              </body>
              <body name="right" pos="0 -0.02 0.08">
                <joint name="right" type="slide" axis="0 1 0" range="-0.02 0.02" ref="0.005"/>
                <geom type="box" size="0.01 0.005 0.02"/>
              </body>
            </body>
          </body>
        </body>
      </body>
    </body>
  </worldbody>
  <equality>
    <joint name="fingers" joint1="right" joint2="left" polycoef="0.001 -1 0 0 0"/>
  </equality>
</mujoco>
