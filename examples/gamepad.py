"""Move the tool with a gamepad's sticks, while its left shoulder button is held.

Start the node with `deadman_topic: deadman`, and `ros2 run joy joy_node`. Then run
`python examples/gamepad.py`. It publishes only when the gamepad does, so the arm also stops if the
gamepad is disconnected.
"""

import signal
import threading

import rclpy
from geometry_msgs.msg import TwistStamped
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Joy
from std_msgs.msg import Bool

SPEED = 0.1  # m/s at full deflection
TURN_RATE = 0.5  # rad/s at full deflection

# The axes and the button of an Xbox pad. `ros2 topic echo /joy` shows those of yours.
LEFT_ACROSS = 0
LEFT_UP = 1
RIGHT_ACROSS = 3
RIGHT_UP = 4
DEADMAN_BUTTON = 4


def twist_of(axes):
    message = TwistStamped()  # an empty frame is the base link; "tool0" would steer from the tool
    message.twist.linear.x = SPEED * axes[LEFT_UP]
    message.twist.linear.y = SPEED * axes[LEFT_ACROSS]
    message.twist.linear.z = SPEED * axes[RIGHT_UP]
    message.twist.angular.z = TURN_RATE * axes[RIGHT_ACROSS]
    return message


def main():
    # Ctrl-C only sets a flag: as an exception, it can strike inside rclpy and end in a traceback.
    ending = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: ending.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("gamepad")
    deadman = node.create_publisher(Bool, "deadman", 1)
    twists = node.create_publisher(TwistStamped, "target_twist", 1)

    def on_joy(joy):
        held = bool(joy.buttons[DEADMAN_BUTTON])
        deadman.publish(Bool(data=held))
        if held:
            twists.publish(twist_of(joy.axes))

    node.create_subscription(Joy, "joy", on_joy, 1)
    print("Hold the left shoulder button, and move the sticks. Ctrl-C ends it.")
    while not ending.is_set():
        rclpy.spin_once(node, timeout_sec=0.1)


if __name__ == "__main__":
    main()
