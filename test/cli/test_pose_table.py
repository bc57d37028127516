import re

import numpy as np
import pytest

from ik_node import IKError
from ik_node.cli.pose_table import read_pose_table

# A quarter turn about z, at (0.4, -0.1, 1.25).
EXPECTED = np.array([[0, -1, 0, 0.4], [1, 0, 0, -0.1], [0, 0, 1, 1.25], [0, 0, 0, 1]])
CLEAN = "x,y,z,qx,qy,qz,qw\n0.4,-0.1,1.25,0,0,0.7071,0.7071\n"


def read(tmp_path, content, position_only=False):
    file = tmp_path / "poses.csv"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_pose_table(file, position_only)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Pick points, cell 3,,,\n\n" + CLEAN.replace("\n", ",,\n") + ",,,\n# checked\n",
        'X , Y , Z , QW , QX , QY , QZ\n"0,4", −0.1 ,1.25E+00,0.7071,0,0,0.7071',
        "x [mm];y [mm];z [mm];Roll (°);Pitch (°);Yaw (°)\n400;-100;1 250;0;0;90".encode("cp1252"),
        'x,y,z,roll,pitch,yaw\nmm,[mm],mm,rad,,deg\n400,-100,"1,250.0",0,0,90',
        "note,x_cm,y_cm,z_cm,roll,pitch,yaw\nfirst,40,-10,125,0,0,90 deg",
        "position.x,position.y,position.z,orientation.x,orientation.y,orientation.z,orientation.w\n"
        + CLEAN.splitlines()[1],
    ],
)
def test_a_table_reads_alike_however_it_was_saved(tmp_path, content):
    table = read(tmp_path, content)
    (row,) = table.rows
    assert table.oriented
    assert row.pose == pytest.approx(EXPECTED, abs=1e-9)


def test_positions_alone(tmp_path):
    assert not read(tmp_path, "name,x,y,z\na,1,2,3").oriented
    assert not read(tmp_path, "x,y,z,rx,ry,rz\n1,2,3,0,0,1", position_only=True).oriented


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "needs a header"),
        (CLEAN.splitlines()[1], "needs a header"),
        ("x,y,z\n", "no poses"),
        ("x,y,z,qx,qy,qz\n0,0,0,0,0,0", "lacks 'qw'"),
        ("x,y,z,rx,ry,rz\n0,0,0,0,0,1", "'rx', 'ry', 'rz'"),
        ("x,y,z,X\n0,0,0,0", "two columns for x"),
        ("x (ft),y,z\n0,0,0", "no unit 'ft'"),
        ("x,y,z\n1,2,3\n\n1,,3", "line 4, y"),
        ("x,y,z\n1,2,#REF!", "'#REF!' is not a length"),
        ("x,y,z\n0,4,0,1,0,3", "decimal commas"),
        ('x (mm),y,z\n"1,250",0,0', "decimals or thousands"),
        ("x,y,z,roll,pitch,yaw\n0,0,0,180,0,0", "180deg"),
        ("x,y,z,qx,qy,qz,qw\n0,0,0,1,0,0,1", "line 2: the quaternion"),
        (b"PK\x03\x04\x14", "save it as CSV"),
    ],
)
def test_what_might_be_misread_is_refused(tmp_path, content, cause):
    with pytest.raises(IKError, match=re.escape(cause)):
        read(tmp_path, content)
