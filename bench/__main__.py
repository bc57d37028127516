import argparse
import importlib

from bench import page

# Each is a module whose run() returns the Markdown for its block of the page, or None if it
# cannot run here.
SECTIONS = [
    "machine",
    "solver",
    "paths",
    "reliability",
    "branches",
    "sequences",
    "menagerie",
    "closed_forms",
    "scaling",
    "tasks",
    "own_tasks",
    "servo",
    "service",
    "moveit",
    "processor",
    "load",
    "sizes",
    "motion",
    "streaming",
    "teleoperation",
    "waypoints",
    "cycle_time",
    "singularities",
    "collision",
    "planning",
    "carrying",
    "convergence",
]
# These run only when they are named.
LONG_SECTIONS = [
    "controller",
    "defaults",
    "exactness",
    "transfers",
    "weight",
    "clouds",
    "move_group",
    "picking",
    "soak",
    "endurance",
    "memory",
]


def main():
    parser = argparse.ArgumentParser("python -m bench", description="Measure, and write the page.")
    names = ", ".join(SECTIONS + LONG_SECTIONS)
    parser.add_argument("sections", nargs="*", help=f"of {names}; default: all but the long ones")
    sections = parser.parse_args().sections or SECTIONS
    for name in sections:
        if name not in SECTIONS + LONG_SECTIONS:
            parser.error(f"no section {name!r}; choose from {names}")
    for name in sections:
        if markdown := importlib.import_module(f"bench.{name}").run():
            print(f"\n{markdown}\n")
            page.replace(name, markdown)


if __name__ == "__main__":
    main()
