"""From a URDF to a Robot to a Chain, with its forward kinematics and Jacobian."""
