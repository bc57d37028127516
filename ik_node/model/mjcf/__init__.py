"""Reading MuJoCo models. MuJoCo compiles the file, and the result is translated to a URDF."""
