"""A default from a limits file holds until the user sets the parameter. No node is started."""

from rclpy.parameter import Parameter

from ik_node.config.motion_settings import MotionSettings
from ik_node.ros.runtime.parameters import Parameters


class NodeStandIn:
    """Keeps parameters as a node does."""

    def __init__(self):
        self._parameter_overrides = {}
        self._parameters = {}

    def declare_parameter(self, name, value, descriptor, ignore_override):
        self._parameters[name] = Parameter(name, value=value)

    def add_on_set_parameters_callback(self, callback):
        self._validate = callback

    def set_parameters(self, parameters):
        assert self._validate(parameters).successful
        self._parameters.update({parameter.name: parameter for parameter in parameters})

    def get_parameter_or(self, name):
        return self._parameters[name]


def test_a_default_below_the_range_holds_until_the_parameter_is_set():
    node = NodeStandIn()
    parameters = Parameters(node, MotionSettings)
    parameters.set_default("velocity_scale", 0.001)
    node.set_parameters([Parameter("goal_tolerance", value=0.01)])
    assert parameters.settings.velocity_scale == 0.001
    node.set_parameters([Parameter("velocity_scale", value=0.01)])
    assert parameters.settings.velocity_scale == 0.01
