# What the node is doing, and why.
uint8 IDLE=0
uint8 MOVING=1       # towards a goal
uint8 FOLLOWING=2    # a stream of poses
uint8 BRAKING=3
uint8 HALTED=4       # target_pose is ignored until ~/resume or an explicit goal
uint8 PAUSED=5       # at rest after ~/pause; goals wait for ~/resume

std_msgs/Header header
uint8 state
uint8 status                # a constant of ik_node/Status
string message
float64 position_error      # metres from the measured tool to the target
float64 orientation_error   # radians
float64 solve_time          # seconds, of the latest target
string[] obstacles          # the names of those known
string[] bodies             # the links and obstacles that touch, if that is the cause
string failed_joint         # the joint that is the cause, if one is
bool other_client           # another client's goal on the controller is moving the arm
bool paused                 # nothing starts until ~/resume; also true while it brakes for that, or after a fault
