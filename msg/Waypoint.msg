# One waypoint of FollowPath. The kind is the way to it from the waypoint before.
uint8 LINE=0
uint8 JOINT=1
uint8 ARC=2
uint8 FREE=3                        # a joint move that may go around obstacles

uint8 kind
geometry_msgs/PoseStamped target    # an empty frame_id is the base link
geometry_msgs/Point via             # an arc passes through it; in the target's frame
sensor_msgs/JointState joints       # for JOINT and FREE, in place of the target; unnamed joints stay
float64 speed                       # of the tool point in m/s, for LINE and ARC; zero is as fast as allowed
float64 angular_speed               # the same for its turning, in rad/s
float64 blend_radius                # metres; zero passes the point within path_tolerance, stopping if it must
float64 dwell                       # seconds to rest there
float64[6] tolerance                # along and about the target's own axes; inf frees an axis
