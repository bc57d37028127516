"""Settings, the files that hold them, and the arm that is assembled from them. It needs no ROS."""
