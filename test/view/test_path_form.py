"""How the texts of Speed and Blend are read."""

import pytest

from ik_node.errors import RequestError
from ik_node.view.path_form import PathTexts


@pytest.mark.parametrize(
    ("speed", "blend", "expected"),
    [
        ("12.5", ".5", (0.0125, 0.0005)),
        ("12,5", "1 in", (0.0125, 0.0254)),
        ("6 m/min", "2cm", (0.1, 0.02)),
        ("0", "0", (0, 0)),
    ],
)
def test_a_number_is_in_millimetres_unless_it_has_a_unit(speed, blend, expected):
    fields = PathTexts(speed, blend).waypoint_fields()
    assert (fields["speed"], fields["blend_radius"]) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["speed", "blend"])
@pytest.mark.parametrize("text", ["", "-5", "−5", "-0", "1.2.5", "1,250", "5deg", "inf", "nan"])
def test_anything_else_is_refused_by_name(name, text):
    with pytest.raises(RequestError, match=f"^{name.capitalize()}: "):
        PathTexts(**{name: text}).waypoint_fields()
