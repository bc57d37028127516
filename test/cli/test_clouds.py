"""`--cloud`. The files are written here as their formats define them."""

import numpy as np
import pytest

from ik_node import RequestError
from ik_node.cli.cloud_files import read_cloud_file
from ik_node.cli.main import main
from support.robots import DEMO

X, Y = np.meshgrid(*[np.arange(-0.1, 0.1, 0.005)] * 2)
PLATE = np.column_stack([X.ravel() + 0.4, Y.ravel(), np.full(X.size, 0.3)]).astype("<f4")


def write(path, binary=False, points=PLATE):
    n = len(points)
    if path.suffix.lower() == ".pcd":
        head = (
            "VERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\n"
            f"WIDTH {n}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {n}\n"
            f"DATA {'binary' if binary else 'ascii'}\n"
        )
    else:
        fields = "".join(f"property float {axis}\n" for axis in "xyz")
        kind = "binary_little_endian" if binary else "ascii"
        head = f"ply\nformat {kind} 1.0\nelement vertex {n}\n{fields}end_header\n"
    text = "".join(f"{x} {y} {z}\n" for x, y, z in points.tolist())
    path.write_bytes(head.encode() + (points.tobytes() if binary else text.encode()))
    return path


@pytest.mark.parametrize("name", ["a.pcd", "a.ply", "A.PLY"])
@pytest.mark.parametrize("binary", [False, True])
def test_both_formats_are_read(tmp_path, name, binary):
    assert read_cloud_file(write(tmp_path / name, binary)) == pytest.approx(PLATE)


@pytest.mark.parametrize("name", ["a.pcd", "a.ply"])
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("kept", [0, 40, 2000])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name, binary, kept):
    file = write(tmp_path / name, binary)
    file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(RequestError, match=f"cannot read the point cloud .*{name}"):
        read_cloud_file(file)


@pytest.mark.parametrize("name", ["a.pcd", "a.ply"])
def test_a_text_file_that_lacks_its_last_lines_is_refused(tmp_path, name):
    file = write(tmp_path / name)
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:-5]))
    with pytest.raises(RequestError, match="has 1,595 points, and its header says 1,600"):
        read_cloud_file(file)


def run(capsys, *arguments):
    code = main([str(each) for each in arguments])
    out, err = capsys.readouterr()
    return code, out + err


def test_a_cloud_blocks_a_path_and_takes_cells_from_the_reach(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "plate.pcd")
    (tmp_path / "poses.csv").write_text("x,y,z\n0.4,0,0.45\n0.4,0,0.25\n")
    path = ["path", DEMO.path, "--csv", "poses.csv", "--position-only", "--table", "out.csv"]
    code, text = run(capsys, *path, "--cloud", "plate.pcd")
    assert code == 1
    assert "what 'plate.pcd' has seen at" in text
    assert run(capsys, *path, "--cloud", "plate.pcd", "--cloud-pose", 0, 1, 0, 0, 0, 0)[0] == 0
    box = ["--box", 0.38, -0.02, 0.295, 0.42, 0.02, 0.305, "--step", 0.01, "--table", "reach.csv"]
    for cloud, reachable in ((), "1"), (("--cloud", "plate.pcd"), "0"):
        run(capsys, "reach", DEMO.path, *box, *cloud)
        assert {line[-1] for line in (tmp_path / "reach.csv").read_text().split()[1:]} == {
            reachable
        }
