"""The demo arm on a mobile base, whose joint `base` leads from `odom` to `base_link`."""

from support.robots import DEMO


def mobile_urdf(kind, origin=""):
    joint = (
        f'<link name="odom"/><joint name="base" type="{kind}"><origin {origin}/>'
        '<parent link="odom"/><child link="base_link"/></joint>'
    )
    return DEMO.path.read_text().replace("</robot>", f"{joint}</robot>")


def virtual_joint(kind):
    """An SRDF that says the same."""
    joint = f'name="base" type="{kind}" parent_frame="odom" child_link="base_link"'
    return f'<robot name="demo"><virtual_joint {joint}/></robot>'
