"""Everything that a user's program can rely on, one fact a line.

`python -m support.public_names`, run in test/, prints the list for a new release.
"""

import argparse
import ast
import dataclasses
import enum
import inspect

from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters

import ik_node
import ik_node.action
import ik_node.client
import ik_node.collision
import ik_node.msg
import ik_node.planning
import ik_node.srv
from ik_node.cli.arguments import make_parser
from ik_node.client.options import OPTIONS
from support.robots import DEMO, PROJECT
from support.ros import Cell

_FAILURE = ik_node.client.MotionError(ik_node.Status.STOPPED, "")
_GIVEN = ("urdf_file", "base_link", "tip_link")  # by the test, so their values are no defaults


def library():
    robot = DEMO.robot()
    chain = robot.chain()
    solution = ik_node.Solver(chain).solve(chain.fk([0.0] * 6))
    planned = ik_node.plan_path(chain, solution.q, [ik_node.Waypoint(solution.q, "joint")])
    made = robot, chain, solution, planned, ik_node.time_path(planned)
    instances = {type(instance): instance for instance in made}
    for module in (ik_node, ik_node.client, ik_node.collision, ik_node.planning):
        for name in module.__all__:
            path = f"{module.__name__}.{name}"
            value = getattr(module, name)
            yield path
            if not inspect.isclass(value):
                yield from _arguments(path, value)
            elif issubclass(value, enum.Enum):
                yield from (f"{path}.{member.name} = {member.value}" for member in value)
            elif issubclass(value, Exception):
                yield from (f"{path} is a {base.__name__}" for base in value.__mro__[1:-2])
            else:
                yield from _members(path, value, instances.get(value, value))
    yield from (f"ik_node.client.MotionError.{name}" for name in vars(_FAILURE))
    for method, names in OPTIONS.items():
        yield from (f"ik_node.client.Arm.{method} takes {name}" for name in names)


def _members(path, kind, instance):
    if kind.__name__ in ("Arm", "Solver", "Scene", "Planner", "Waypoint"):  # users make these
        yield from _arguments(path, kind)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    for name in sorted({*dir(instance), *(field.name for field in fields)}):
        if not name.startswith("_"):
            yield f"{path}.{name}"
            if inspect.isroutine(member := getattr(kind, name, None)):
                yield from _arguments(f"{path}.{name}", member)


def _arguments(path, function):
    parameters = inspect.signature(function).parameters.values()
    arguments = [a for a in parameters if a.name != "self" and a.kind is not a.VAR_KEYWORD]
    yield f"{path} requires ({', '.join(a.name for a in arguments if a.default is a.empty)})"
    for place, argument in enumerate(arguments):
        if argument.kind is not argument.KEYWORD_ONLY:
            yield f"{path} argument {place} is {argument.name}"
        if argument.default is not argument.empty:
            yield f"{path} takes {argument.name}={argument.default!r}"


def interfaces():
    """A message's fields are one line. So is each start of them: new fields go at the end."""
    parts = {ik_node.msg: [""], ik_node.srv: ["Request", "Response"]}
    parts[ik_node.action] = ["Goal", "Result", "Feedback"]
    for module, names in parts.items():
        for name, interface in inspect.getmembers(module, inspect.isclass):
            for part in names if "_" not in name else ():
                kind = getattr(interface, part, interface)
                path = f"{module.__name__}.{name}.{part}".rstrip(".")
                types = kind.get_fields_and_field_types()
                fields = [f"{type_} {field}" for field, type_ in types.items()]
                for count in range(len(fields) + 1):
                    yield f"{path}: {', '.join(fields[:count])}"
                constants = (c for c in dir(kind) if c.isupper() and c != "SLOT_TYPES")
                yield from (f"{path}.{c} = {getattr(kind, c)}" for c in constants if c[0] != "_")


def commands():
    (subcommands,) = (
        a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction)
    )
    for name, parser in subcommands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                yield f"ik {name} {flag} nargs={action.nargs} default={action.default!r}"
                yield from (f"ik {name} {flag} {choice}" for choice in action.choices or ())
    for file in sorted(PROJECT.glob("launch/*.py")):
        (table,) = (
            node.value
            for node in ast.parse(file.read_text()).body
            if isinstance(node, ast.Assign) and node.targets[0].id == "ARGUMENTS"
        )
        for name, (default, _) in ast.literal_eval(table).items():
            yield f"ros2 launch ik_node {file.name} {name}:={default}"
    yield from (f"ros2 run ik_node {file.name}" for file in sorted(PROJECT.glob("scripts/*")))
    for folder in ("config", "resource"):
        yield from (f"share {folder}/{file.name}" for file in sorted(PROJECT.glob(f"{folder}/*.*")))


def nodes():
    """As the running nodes show themselves to a client."""
    with Cell(DEMO) as cell:
        cell.wait(lambda: {"ik_node", "sim_arm"} <= set(_nodes_in(cell)))
        cell.spin(1.0)  # for the rest of their topics to be discovered
        graph = {
            "publishes": cell.node.get_publisher_names_and_types_by_node,
            "subscribes to": cell.node.get_subscriber_names_and_types_by_node,
            "serves": cell.node.get_service_names_and_types_by_node,
        }
        for node in ("ik_node", "sim_arm"):
            for verb, listed in graph.items():
                for name, (kind,) in listed(node, cell.namespace):
                    if not kind.startswith(("rcl_interfaces", "type_description", "tf2_msgs")):
                        yield f"{node} {verb} {name.removeprefix(cell.namespace + '/')} {kind}"
            yield from _parameters(cell, node)


def _nodes_in(cell):
    return [
        name for name, space in cell.node.get_node_names_and_namespaces() if space == cell.namespace
    ]


def _parameters(cell, node):
    names = cell.call(ListParameters, f"{node}/list_parameters", ListParameters.Request())
    for name in names.result.names:
        if name in ("start_type_description_service", "use_sim_time"):  # rclpy's own
            continue
        yield f"{node} parameter {name}"
        request = GetParameters.Request(names=[name])
        for value in cell.call(GetParameters, f"{node}/get_parameters", request).values:
            scalar = {1: value.bool_value, 3: value.double_value, 4: value.string_value}
            if name not in _GIVEN and value.type in scalar:
                yield f"{node} parameter {name} = {scalar[value.type]!r}"
        request = DescribeParameters.Request(names=[name])
        (about,) = cell.call(DescribeParameters, f"{node}/describe_parameters", request).descriptors
        if not about.read_only:
            yield f"{node} parameter {name} is live"
        for span in about.floating_point_range:
            yield f"{node} parameter {name} from {span.from_value:g} to {span.to_value:g}"
        for choice in filter(None, about.additional_constraints.split(", ")):
            yield f"{node} parameter {name} may be {choice}"


def public_names():
    return [*library(), *interfaces(), *commands(), *nodes()]


if __name__ == "__main__":
    print(*public_names(), sep="\n")
