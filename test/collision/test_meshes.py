import json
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


def gltf(triangles, nodes, uri=None):
    """The JSON and the binary data of a scene whose one top node is the first."""
    points = triangles.reshape(-1, 3).astype("<f4")
    document = {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0]}],
        "nodes": nodes,
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}}]}],
        "accessors": [{"bufferView": 0, "componentType": 5126, "count": 36, "type": "VEC3"}],
        "bufferViews": [{"buffer": 0, "byteLength": points.nbytes}],
        "buffers": [{"byteLength": points.nbytes} | ({"uri": uri} if uri else {})],
    }
    return json.dumps(document).encode(), points.tobytes()


def glb(triangles, *nodes):
    text, data = gltf(triangles, nodes)
    text += b" " * (-len(text) % 4)
    chunks = struct.pack("<I4s", len(text), b"JSON") + text
    chunks += struct.pack("<I4s", len(data), b"BIN") + data
    return struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks


# A quarter turn about x takes (x, z, -y) to (x, y, z).
Y_UP_BRICK = BRICK[..., [0, 2, 1]] * (1, 1, -1)
QUARTER_TURN = {"rotation": [0.5**0.5, 0, 0, 0.5**0.5]}
MOVED = {"translation": [0.5, 0.5, 0.5]}
PARENT = {"children": [1]}
PART = {"mesh": 0}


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
        ("moved.glb", glb(BRICK - 0.5, PARENT | MOVED, PART), "1 1 1"),
        ("alone.glb", glb(BRICK - 0.5, PART | MOVED), "1 1 1"),
        ("mm.GLB", glb(BRICK * 1000, PARENT | {"scale": [0.001] * 3}, PART), "1 1 1"),
        ("turned.glb", glb(Y_UP_BRICK * (1, 1, 2), PARENT | QUARTER_TURN, PART), "1 0.5 1"),
        ("nested.glb", glb(Y_UP_BRICK - 0.5, PARENT | QUARTER_TURN, PART | MOVED), "1 1 1"),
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


def test_an_obstacle_keeps_the_transform_of_its_top_node(tmp_path):
    text, data = gltf(BRICK, [PARENT | MOVED, PART], "my%20brick.bin")
    (tmp_path / "brick.gltf").write_bytes(text)
    (tmp_path / "my brick.bin").write_bytes(data)
    scene, chain = gantry('<sphere radius="0.01"/>')
    scene.add_mesh("brick", tmp_path / "brick.gltf", np.eye(4))
    assert scene.contact(chain, [0.55, 0.6, 0.65]) == ("z", "brick")
    assert scene.contact(chain, [0.05, 0.1, 0.15]) is None


def test_a_format_whose_unit_would_be_lost_is_refused(tmp_path):
    (tmp_path / "brick.zae").write_bytes(collada(BRICK, '<unit meter="0.01"/>'))
    with pytest.raises(DescriptionError, match=r"brick\.zae.*export it as STL"):
        gantry(f'<mesh filename="{tmp_path / "brick.zae"}"/>')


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
        ("utf_16.dae", collada(BRICK, '<unit meter="0.01"/>').decode().encode("utf-16")),
        ("cut_in_its_text.glb", glb(BRICK, PART)[:100]),
        ("cut_in_its_data.glb", glb(BRICK, PART)[:-100]),
        ("no_data.gltf", gltf(BRICK, [PART], "absent.bin")[0]),
        ("list.gltf", b"[]"),
        ("zero.dae", collada(BRICK, '<unit meter="0"/>')),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mesh_that_cannot_be_used_is_named(tmp_path, name, data):
    if data is not None:
        (tmp_path / name).write_bytes(data)
    with pytest.raises(DescriptionError, match=f"link 'z'.*{re.escape(name)}"):
        gantry(f'<mesh filename="{tmp_path / name}"/>')
