# One task of SolveTasks. A zero axis, priority or weight is the library's default.
uint8 POSE=0
uint8 LOOK_AT=1
uint8 POSTURE=2

uint8 kind
string link                         # empty is the node's tip; for POSE, with the node's tool
geometry_msgs/PoseStamped target    # its frame may be a moving link, such as the other hand
geometry_msgs/Pose tool_offset      # for POSE: the tool point in the link
geometry_msgs/Vector3 axis          # for LOOK_AT: of the link, to point at the target's position
sensor_msgs/JointState joints       # for POSTURE, by name; the others are free
bool position_only
float64[6] tolerance                # for POSE: along and about the target's axes; inf frees one
uint8 priority                      # 1 comes first, and a later one never spoils it
float64 weight                      # within one priority
