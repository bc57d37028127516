import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ik_node import IKError
from ik_node.cli.tables.path_table import read_path_table
from ik_node.cli.tables.pose_table import MAX_COLUMNS, MAX_LINES, read_pose_table
from ik_node.model.files import MAX_BYTES

# A quarter turn about z, at (0.4, -0.1, 1.25).
EXPECTED = np.array([[0, -1, 0, 0.4], [1, 0, 0, -0.1], [0, 0, 1, 1.25], [0, 0, 0, 1]])
CLEAN = "x,y,z,qx,qy,qz,qw\n0.4,-0.1,1.25,0,0,0.7071,0.7071\n"
DITTO = """name,x,y,z,note
a,0.4,0,0.4,slowly
b,0.3,0,0.5,"
c,0.2,0,0.6,"
d,0.1,0,0.7,fast
"""
THOUSANDS = "name;x (mm);y (mm);z (mm)\na;400,5;0;1.000\n"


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
        '"x\n(mm)","y\n(mm)","z\n(mm)",roll,pitch,"yaw\n(º)"\n400,–100,1250,0,0,90',
        "x (mm);y (mm);z (mm);roll;pitch;yaw\n400,0;-100;1.250,000;0;0;90˚",
        '"Picks for the 20 mm pin, in cell 3\n' + CLEAN,
        "peg-in-hole, peg_in_hole, 5-mm gap, left foot\n" + CLEAN + "# move in\n# lead-in",
        "Positions in: m\nDate (yyyy-mm-dd hh:mm)\n" + CLEAN,
        "Six degrees of freedom\nx,y,z,roll,pitch,yaw\n0.4,-0.1,1.25,0,0,1.5707963268",
        CLEAN.replace("qw\n", "qw\n-,-,-,-,-,-,-\n"),
        ("Größe – Übersicht für Tür 3\n" + CLEAN).encode("cp1252"),
        "x;y;z;roll [°];pitch [°];yaw [°]\n0,4;-0,1;1,25;0;0;90".encode("cp1252"),
        "x,y,z,qx,qy,qz,w,p,r\n0.4,-0.1,1.25,0,0,0.7071,0.7071,1,2",
        "x,y,z,rotvec x (deg),rotvec y (deg),rotvec z (deg)\n0.4,-0.1,1.25,0,0,90",
        "% " + CLEAN.replace("0.4", "\u200e０.４"),
        "位置X,Y座標,z*,'roll',pitch,yaw（度）\n0.4,-0.1,1.25,0,0,90",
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


@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        *((micrometre, 1e-6) for micrometre in ("\u00b5m", "\u03bcm", "um", "мкм")),
        *((millimetre, 1e-3) for millimetre in ("MM", "мм", "㎜", "毫米", "Millimetres")),
        *((inch, 0.0254) for inch in ('"', "″", "”", "in", "in.", "inches")),
        ("см", 0.01),
        ("метры", 1),
    ],
)
def test_a_unit_counts_in_any_spelling_and_place(tmp_path, unit, metres):
    quoted = '"' + unit.replace('"', '""') + '"'
    for content in (
        f"x ({unit}),y/{unit},z in {unit}\n4,-1,2",
        f"x,y,z\n{quoted},[{unit}],in {unit}\n4,-1,2",
        f"x,y,z\n4{unit},-1 {unit},2.0{unit}",
    ):
        (row,) = read(tmp_path, content).rows
        assert row.pose[:3, 3] == pytest.approx(metres * np.array([4, -1, 2]))


@pytest.mark.parametrize(
    ("content", "x"),
    [
        ("x (mm),y (mm),z (mm)\n1.250,0,0", 0.00125),
        ("x (mm);y (mm);z (mm)\n1.250;0;0\n0;0.5;0", 0.00125),
        ("x (mm);y (mm);z (mm)\n1,250;0;0\n0;0,5;0", 0.00125),
        ("x (mm);y (mm);z (mm)\n400,125;0;0", 0.400125),
        ("x (mm);y (mm);z (mm)\n1'250;0;0", 1.25),
        ("x;y;z\n1.250;0,5;0", 1.25),
    ],
)
def test_a_mark_that_can_only_mean_one_thing_is_read(tmp_path, content, x):
    assert read(tmp_path, content).rows[0].pose[0, 3] == pytest.approx(x)


def test_a_cell_of_several_lines_loses_no_row(tmp_path):
    content = 'name,x,y,z,note\na,1,0,0,"first, slowly\n2, 3 times"\n"b\nB",2,0,0,\nc,3,0,0,"'
    rows = read(tmp_path, content).rows
    assert [(row.name, row.pose[0, 3]) for row in rows] == [("a", 1), ("b\nB", 2), ("c", 3)]


def test_a_table_past_a_limit_is_refused_before_its_cells_are_read(tmp_path):
    for content, limit in (
        ("x,y,z\n" + "?,?,?\n" * MAX_LINES, "500,000 lines"),
        ("x,y,z" + ",?" * (MAX_COLUMNS - 2) + "\n?,?,?", "1,000 columns"),
        ("x,y,z\n".ljust(MAX_BYTES + 1, "?"), "16 MiB"),
    ):
        with pytest.raises(IKError, match=f"limit of {limit}"):
            read(tmp_path, content)
    assert len(read(tmp_path, CLEAN + ",,,,,,\n" * 2**20).rows) == 1  # a whole sheet, mostly empty


@pytest.mark.parametrize(
    ("headings", "values", "advice", "renamed", "rotation"),
    [
        (
            "A,B,C",
            "30,10,170",
            "KUKA's A, B, C are",
            "yaw (deg), pitch (deg), roll (deg)",
            Rotation.from_euler("ZYX", [30, 10, 170], degrees=True),
        ),
        (
            "RX [rad],RY [rad],RZ [rad]",
            "2.2,-2.1,0.3",
            "UR's RX, RY, RZ are",
            "rotvec_x, rotvec_y, rotvec_z",
            Rotation.from_rotvec([2.2, -2.1, 0.3]),
        ),
        (
            "q1,q2,q3,q4",
            "0.8,0,0.6,0",
            "ABB's q1, q2, q3, q4 are",
            "qw, qx, qy, qz",
            Rotation.from_quat([0, 0.6, 0, 0.8]),
        ),
        (
            "U (deg),V (deg),W (deg)",
            "30,10,170",
            "Epson's U, V, W are",
            "yaw (deg), pitch (deg), roll (deg)",
            Rotation.from_euler("ZYX", [30, 10, 170], degrees=True),
        ),
    ],
)
def test_the_advice_on_a_makers_columns_gives_its_orientation(
    tmp_path, headings, values, advice, renamed, rotation
):
    with pytest.raises(IKError, match=re.escape(f"{advice} {renamed}")):
        read(tmp_path, f"x,y,z,{headings}\n1,2,3,{values}")
    (row,) = read(tmp_path, f"x,y,z,{renamed}\n1,2,3,{values}").rows
    assert row.pose[:3, :3] == pytest.approx(rotation.as_matrix())


def test_fanucs_angles_turn_about_the_fixed_axes(tmp_path):
    (row,) = read(tmp_path, "X,Y,Z,W (deg),P (deg),R (deg)\n1,2,3,170,10,30").rows
    rotation = Rotation.from_euler("xyz", [170, 10, 30], degrees=True)
    assert row.pose[:3, :3] == pytest.approx(rotation.as_matrix())


@pytest.mark.parametrize(
    ("encoding", "title", "unit_heading", "degrees"),
    [
        ("gbk", "单位：度", "单位", "度"),
        ("gbk", "角度单位为度", "单位", "deg"),
        ("cp932", "単位は度", "単位", "度"),
        ("big5", "單位：度", "單位", "度"),
        ("cp949", "단위: 도", "단위", "도"),
        ("cp1251", "Углы в градусах", "Единицы", "град"),
        ("cp866", "градусы", "Unit", "град"),
        ("koi8-r", "градусы", "Unit", "град"),
        ("cp1252", "Winkel in Grad für Zelle 3", "Unité", "°"),
        ("mac_roman", "en degrés", "Unité", "°"),
        ("cp850", "en degrés", "Unité", "°"),
    ],
)
def test_no_encoding_hides_a_unit(tmp_path, encoding, title, unit_heading, degrees):
    header = "x,y,z,roll,pitch,yaw"
    row = "0,0,0,0,0,2.5"
    for table in (
        f"{title}\n{header}\n{row}",
        f"{header}\n{row}\n# {title}",
        f"{header},{unit_heading}\n{row},{degrees}",
    ):
        with pytest.raises(IKError, match="speaks of"):
            read(tmp_path, table)
        with pytest.raises(IKError, match="UTF-8"):
            read(tmp_path, table.encode(encoding))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("gbk", "取料位置"), ("cp932", "取り出し"), ("cp1252", "año"), ("cp1252", "à")],
)
def test_names_are_read_in_the_code_pages_of_windows(tmp_path, encoding, name):
    (row,) = read(tmp_path, f"name,x,y,z\n{name},1,2,3".encode(encoding)).rows
    assert row.name == name
    assert list(row.pose[:3, 3]) == [1, 2, 3]


@pytest.mark.parametrize("name", ["pièce", "Ablage_ü", "Ø10", "é", "Å", "a–b"])
@pytest.mark.parametrize(
    "table",
    [
        "name,x (mm),y (mm),z (mm),roll (deg),pitch (deg),yaw (deg)\n{},1000,2000,3000,0,0,0",
        "name,x (µm),y (µm),z (µm)\n{},1e6,2e6,3e6",
        "# Cell 3 – fixture’s poses\nname,x,y,z\n{},1,2,3",
    ],
)
def test_a_short_western_table_is_not_taken_for_another_script(tmp_path, table, name):
    (row,) = read(tmp_path, table.format(name).encode("cp1252")).rows
    assert row.name == name
    assert list(row.pose[:3, 3]) == pytest.approx([1, 2, 3])


def test_empty_cells_at_the_end_of_the_last_row_count(tmp_path):
    rows = read(tmp_path, "x,y,z,speed,note\n1,2,3,0.1,\n1,2,4,,\n4,5,6,,\n,,,,\n").rows
    assert [row.pose[2, 3] for row in rows] == [3, 4, 6]


def test_a_dwell_needs_its_unit_below_a_title_that_names_another(tmp_path):
    (tmp_path / "path.csv").write_text("Times in ms\nx,y,z,dwell\n1,2,3,500")
    with pytest.raises(IKError, match="dwell: '500' has no unit, and line 1 speaks of 'ms'"):
        read_path_table(tmp_path / "path.csv", False)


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
        ("x,y,z,rz\n0,0,0,1", "but has 'rz'"),
        ("x,y,z,turn (°)\n0,0,0,90", "--position-only"),
        ("X,Y,Z,W,P,R\n0,0,0,0,0,2.5", "r: '2.5' has no unit, and Fanuc's"),
        ("x,y,z,rotvec_x,rotvec_y\n0,0,0,0,0", "lacks 'rotvec_z'"),
        ("x,y,z,speed\n1,2,3,0.1\n1,3,0.1\n1,2,4,0.1", "line 3 has 3 cells"),
        ("x,y,z,note\n1,2,3,\n0,4,2,3,\n1,2,4,", "line 3 has 5 cells"),
        ("x,y,z,roll,pitch,yaw\n1,0,0,3,0,5", "all whole numbers"),
        ("x (mm),y (mm),z (mm),roll,pitch,yaw\n1,0,0,0,2,0", "all whole numbers"),
        ("x,y,z,X\n0,0,0,0", "two columns for x"),
        ("x (ft),y,z\n0,0,0", "no unit 'ft'"),
        ("x,y,z\n1,2,3\n\n1,,3", "line 4, y"),
        ("x,y,z\n1,2,#REF!", "'#REF!' is not a length"),
        ("x,y,z\n0,4,0,1,0,3", "decimal commas"),
        # Quotes
        (DITTO, 'line 3: a quote (") opens a cell that swallows the pose on line 4'),
        (DITTO.replace(",", ";").replace(".", ","), "the pose on line 4"),
        ('x,y,z,note\n1,2,3,"never closed\n4,5,6,', "the pose on line 3"),
        ('x,y,z,note\n1,2,3,"slow\n4,,6,a 3" pipe', "the pose on line 3"),
        ('x,y,z,note\n"0,4","0,1",3,"\n"0,5","0,1",3,', "line 2"),
        ('name,x,y,z\na,1,2,3\n",4,5,6\n",7,8,9', "line 3: a quote"),
        ('x,y,z,"note\n1,2,3,"\n4,5,6,', "line 1: a quote"),
        ('x,y,z\n# a,"b\n1,2,3\n# c"\n4,5,6', "line 2: a quote"),
        ('name,by,x,y,z,speed\n",",1,2,3,4', 'line 2: a quote (") joins two cells'),
        ('x,y,z,note\n1,2,3,"' + "slowly\n" * 30_000, "line 2: field larger"),
        # Units
        ("x (фут),y,z\n1,0,0", "line 1, 'x (фут)': no unit 'фут'"),
        ("x (?m),y,z\n1,0,0", "no unit '?m'"),
        ("x ('),y,z\n1,0,0", 'no unit "\'"'),
        ("x (%),y,z\n1,0,0", "no unit '%'"),
        ("x (mm),y (mm),z (mm)\n1,0,ü".encode("cp1252"), "not UTF-8, read as"),
        ("x,y,z,roll,pitch,yaw (°)\n0,0,0,0,0,5".encode("mac_roman"), "no unit"),
        ("x,y,z,roll,pitch,yaw (grad)\n0,0,0,0,0,5", "no unit 'grad'; use one of rad, deg"),
        ("x,y,z\nmm,mm,尺\n1,2,3", "line 2, '尺': no unit"),
        ("x (m),y (m),z (m)\nmm,mm,mm\n1,2,3", "the heading above it says m"),
        ("x,y,z (mm)\n4,0,3", "line 2, x: '4' has no unit, and z is in mm"),
        ("Cell 3, cm\nx,y,z\n4,0,3", "line 1 speaks of 'cm'"),
        ("x,y,z,roll,pitch,yaw\n1,0,0,0,0,5\n# angles: degrees", "line 3 speaks of 'degrees'"),
        ("x,y,z,Unit\n4,0,3,in", "line 2 speaks of 'in'"),
        ("x,y,z,Unit\n4,0,3,ft", "line 2 speaks of 'ft'"),
        ('x,y,z,Unit\n4,0,3,""""', "line 2 speaks of '\"'"),
        *(
            (f"{title}\nx,y,z\n4,0,3", "line 1 speaks of")
            for title in ("Lengths in in", "Picks (in)", "Units: in", "units in", "All in feet")
        ),
        ("x,y,-z\n1,2,3", "needs a header"),
        # Numbers
        (THOUSANDS, "line 2, z: the point in '1.000' may mark decimals or thousands"),
        ("x (mm);y (mm);z (mm)\n1.000;0;400", "write 1.0000 or 1000"),
        ("x (mm);y (mm);z (mm)\n1.000;0.5;0\n1;2;0,5", "line 2, x: the point"),
        ('x (mm),y (mm),z (mm)\n"1,250",0,0', "the comma in '1,250' may mark"),
        ('x (mm),y (mm),z (mm)\n"12,500",0.5,0', "the comma in '12,500' may mark"),
        ('x (µm),y (µm),z (µm)\n"400,000",0,0', "the comma in '400,000' may mark"),
        ("x;y;z\n1.234.567;0;0", "is not a length"),  # what a German Excel makes of 1.234567
        ("x;y;z\n0,123.5;0;0", "is not a length"),
        ("x;y;z\n01. Mai;0;0", "is not a length"),  # and of 1.5
        ("name,x,y,z\na,1,2,3\nb,1,0,0\nTotal,2,2,3", "line 4: 'Total' looks like a sum"),
        ("x,y,z\n10²,0,0", "is not a length"),
        ("x,y,z\n1,2,3\n#REF!,#REF!,#REF!", "line 3, x: '#REF!'"),
        ("name,x,y,z\na,1,2,3\n#2,#N/A,#N/A,#N/A", "line 3, x: '#N/A'"),
        ("x,y,z,roll,pitch,yaw\n0,0,0,180,0,0", "180deg"),
        ("x,y,z,qx,qy,qz,qw\n0,0,0,1,0,0,1", "line 2: the quaternion"),
        (b"PK\x03\x04\x14", "a workbook as CSV"),
    ],
    ids=lambda value: ascii(value)[:50],
)
def test_what_might_be_misread_is_refused(tmp_path, content, cause):
    with pytest.raises(IKError, match=re.escape(cause)):
        read(tmp_path, content)
