# The values of every `status` field.
uint8 UNSET=0
uint8 OK=1

# From the solver
uint8 OUT_OF_REACH=10
uint8 ORIENTATION_UNREACHABLE=11
uint8 JOINT_LIMITS=12
uint8 SINGULAR=13
uint8 IN_COLLISION=14
uint8 NOT_FOUND=15

# About the request
uint8 INVALID_REQUEST=20
uint8 UNKNOWN_FRAME=21
uint8 STALE_TARGET=22
uint8 NOT_READY=23
uint8 BUSY=24

# About the motion
uint8 TOO_FAR=30
uint8 PATH_BLOCKED=31
uint8 STOPPED=32
uint8 CANCELED=33
uint8 PREEMPTED=34
uint8 NOT_FOLLOWING=35
