"""Building the form of a shape that the collision checks use, from primitives and from meshes."""
