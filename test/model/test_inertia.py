import numpy as np
import pinocchio as pin
import pytest

from ik_node import DescriptionError, Robot
from ik_node.model.robot import description_of
from support.robots import PANDA

TURNED = """<robot name="r"><link name="a"/><link name="b"><inertial>
  <origin xyz="0.1 0.2 0.3" rpy="0.4 0.5 0.6"/><mass value="2"/>
  <inertia ixx="1" ixy="0.1" ixz="0.2" iyy="2" iyz="0.3" izz="2.5"/></inertial></link>
  <joint name="j" type="continuous"><parent link="a"/><child link="b"/></joint></robot>"""


@pytest.mark.parametrize(
    ("urdf", "link"), [(TURNED, "b"), (PANDA.path.read_text(), "panda_link1")], ids=["own", "panda"]
)
def test_a_links_inertia_agrees_with_pinocchio(urdf, link):
    ours = description_of(Robot.from_urdf(urdf)).inertias[link]
    model = pin.buildModelFromXML(urdf)
    theirs = model.inertias[1]
    assert ours.mass == pytest.approx(theirs.mass)
    np.testing.assert_allclose(ours.center, theirs.lever, atol=1e-12)
    np.testing.assert_allclose(ours.tensor, theirs.inertia, atol=1e-12)


def test_a_bad_mass_is_refused_only_when_it_is_needed():
    description = description_of(Robot.from_urdf(TURNED.replace('value="2"', 'value="2,5"')))
    with pytest.raises(DescriptionError, match=r"link 'b'.*2,5"):
        _ = description.inertias
