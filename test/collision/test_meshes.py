import re
import struct

import numpy as np
import pytest

from ik_node import DescriptionError
from support.collision_judge import pose_at
from support.shaped import box_triangles, fork_mesh, gantry, obj_mesh

BRICK = box_triangles(((0, 0, 0), (0.1, 0.2, 0.3)))


def binary_stl(triangles, header=b"solid, as some programs begin a binary file"):
    facets = [struct.pack("<12fH", 0, 0, 0, *t.flat, 0) for t in triangles]
    return header.ljust(80) + struct.pack("<I", len(facets)) + b"".join(facets)


def text_stl(triangles):
    facet = "facet normal 0 0 0\r\nouter loop\r\n" + "vertex {} {} {}\r\n" * 3
    facets = [facet.format(*t.flat) + "endloop\r\nendfacet\r\n" for t in triangles]
    return f"solid brick\r\n{''.join(facets)}endsolid brick\r\n".encode()


def collada(triangles, asset):
    count = 3 * len(triangles)
    axes = "".join(f'<param name="{axis}" type="float"/>' for axis in "XYZ")
    return f"""<?xml version="1.0"?>
    <COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">
    <asset>{asset}</asset><library_geometries><geometry id="g"><mesh><source id="p">
    <float_array id="a" count="{3 * count}">{" ".join(map(str, triangles.flat))}</float_array>
    <technique_common><accessor source="#a" count="{count}" stride="3">{axes}</accessor>
    </technique_common></source>
    <vertices id="v"><input semantic="POSITION" source="#p"/></vertices>
    <triangles count="{len(triangles)}"><input semantic="VERTEX" source="#v" offset="0"/>
    <p>{" ".join(map(str, range(count)))}</p></triangles></mesh></geometry></library_geometries>
    <library_visual_scenes><visual_scene id="s"><node><instance_geometry url="#g"/></node>
    </visual_scene></library_visual_scenes><scene><instance_visual_scene url="#s"/></scene>
    </COLLADA>""".encode()


def touches(scene, chain, point):
    scene.add_sphere("probe", 0.001, pose_at(*point))
    return scene.contact(chain, [0, 0, 0]) is not None


@pytest.mark.parametrize(
    ("name", "data", "scale"),
    [
        ("binary.STL", binary_stl(BRICK), "1 1 1"),
        ("text é.stl", text_stl(BRICK), "1 1 1"),
        ("millimetres.stl", binary_stl(BRICK * 1000), "0.001 0.001 0.001"),
        ("mirrored.stl", binary_stl(BRICK * (-1, 2, 1)), "-1 0.5 1"),
        ("z_up.dae", collada(BRICK, "<up_axis>Z_UP</up_axis>"), "1 1 1"),
        ("y_up.dae", collada(BRICK, "<up_axis>Y_UP</up_axis>"), "1 1 1"),
        ("inch.DAE", collada(BRICK / 0.0254, '<unit name="inch" meter="0.0254"/>'), "1 1 1"),
        ("comma.dae", collada(BRICK * 50, "<unit meter='0,01'/>"), "2 2 2"),
        ("comment.dae", collada(BRICK, '<!-- <unit meter="0.01"/> -->'), "1 1 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_format_gives_the_same_brick(tmp_path, name, data, scale):
    (tmp_path / name).write_bytes(data)
    scene, chain = gantry(f'<mesh filename="{tmp_path / name}" scale="{scale}"/>')
    centre = np.array([0.05, 0.1, 0.15])
    for axis in (*np.eye(3), *-np.eye(3)):
        assert touches(scene, chain, centre + axis * centre)
        assert not touches(scene, chain, centre + axis * (centre + 0.003))


def test_a_hollow_is_free_and_the_inside_is_not(tmp_path):
    scene, chain = gantry(fork_mesh(tmp_path))
    assert not touches(scene, chain, (0, 0, 0))
    assert not touches(scene, chain, (0.097, 0, 0))
    assert touches(scene, chain, (0.099, 0, 0))
    assert touches(scene, chain, (0.15, 0, 0))


def test_a_closed_cell_has_room_inside(tmp_path):
    outside, inside = (box_triangles(([-half] * 3, [half] * 3)) for half in (1, 0.9))
    scene, chain = gantry(obj_mesh(tmp_path / "cell.obj", [*outside, *inside[:, ::-1]]))
    assert not touches(scene, chain, (0, 0, 0))
    assert touches(scene, chain, (0.95, 0, 0))


def test_a_mesh_wholly_inside_an_obstacle(tmp_path):
    scene, chain = gantry(fork_mesh(tmp_path))
    scene.add_box("crate", (1, 1, 1), np.eye(4))
    assert scene.contact(chain, [0, 0, 0]) == ("z", "crate")


@pytest.mark.parametrize("triangles", [BRICK[:1], BRICK[:2], BRICK * (1e-7, 1, 1)])
def test_a_flat_mesh(tmp_path, triangles):
    scene, chain = gantry(obj_mesh(tmp_path / "flat.obj", triangles))
    assert touches(scene, chain, (0.001, 0.05, 0.2))
    assert not touches(scene, chain, (0.003, 0.05, 0.2))


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("absent.stl", None),
        ("empty.stl", b""),
        ("no_facets.stl", binary_stl([])),
        ("cut_short.stl", binary_stl(BRICK, b"")[:200]),
        ("pointer.stl", b"version git-lfs\noid sha256:" + b"0" * 64 + b"\nsize 100\n"),
        ("nan.stl", binary_stl(BRICK * (1, 1, np.nan))),
        ("vast.stl", binary_stl(BRICK * 1e20)),
        ("lines.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 0\nl 1 2 3\n"),
        ("unit.dae", collada(BRICK, '<unit meter="mm"/>')),
        ("zero.dae", collada(BRICK, '<unit meter="0"/>')),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mesh_that_cannot_be_used_is_named(tmp_path, name, data):
    if data is not None:
        (tmp_path / name).write_bytes(data)
    with pytest.raises(DescriptionError, match=f"link 'z'.*{re.escape(name)}"):
        gantry(f'<mesh filename="{tmp_path / name}"/>')
