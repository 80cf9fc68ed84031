"""Gmsh files in each of the ways that Gmsh writes them, and damaged ones."""

import meshio
import numpy as np
import pytest

import cutprecond
from cutprecond.core.errors import InputError
from cutprecond.mesh.gmsh import read_gmsh
from support import ROOT, SQUARE

FOLDER = ROOT / "tests/data/gmsh"


def volume(mesh):
    return mesh.volume(np.ones(mesh.cell_count, bool))


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*_[23]d_*.msh")), ids=lambda path: path.stem)
def test_every_way_of_saving_gives_the_same_domain(path, caplog):
    """The part of [−1, 1]^d with x < 0.1 has the volume 1.1 · 2^(d − 1), and a linear solution is exact."""
    geometry = {"mesh": str(path), "level_set": "x - 0.1"}
    spec = {"geometry": geometry, "problem": {"exact": "x + y"}, "refinement": {"levels": 1}}
    row = cutprecond.run(spec | {"solver": {"tolerance": 1e-12}}).iloc[0]
    assert row.status == "converged"
    assert row.volume == pytest.approx(2.2 if "2d" in path.name else 4.4, rel=1e-12)
    assert row.error_l2 < 1e-9
    assert not caplog.text


def test_nodes_and_cells_keep_the_order_that_meshio_finds():
    mesh, expected = read_gmsh(SQUARE), meshio.gmsh.read(SQUARE)
    np.testing.assert_array_equal(mesh.coordinates.T, expected.points[:, :2])
    np.testing.assert_array_equal(np.sort(mesh.cells.T), np.sort(expected.cells_dict["triangle"]))


@pytest.mark.parametrize("binary", [False, True])
def test_format_4_0_as_meshio_writes_it(tmp_path, binary):
    square = meshio.Mesh([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], [("triangle", [[0, 1, 2], [0, 2, 3]])])
    meshio.gmsh.write(tmp_path / "m.msh", square, "4.0", binary=binary)
    assert volume(read_gmsh(tmp_path / "m.msh")) == 1


def test_windows_line_ends_and_comments(tmp_path):
    text = "$Comments\n$Nodes\nare below\n$EndComments\n" + (FOLDER / "saveall_2d_4.1_text.msh").read_text()
    (tmp_path / "m.msh").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert volume(read_gmsh(tmp_path / "m.msh")) == pytest.approx(4)


def test_curved_cells_are_read_by_their_corners_with_a_warning(caplog):
    assert volume(read_gmsh(FOLDER / "disc.msh")) == pytest.approx(11 / 2 * np.sin(2 * np.pi / 11))
    assert "disc.msh has curved cells, as at (x, y) = (" in caplog.text


def test_one_file_of_a_split_mesh_draws_a_warning(caplog):
    assert volume(read_gmsh(FOLDER / "one_partition.msh")) < 2
    assert "lacks 2 of its partitions" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.2 0 8", "5.0 0 8", "is in Gmsh's format 5; save it in format 4.1 or 2.2"),
        ("\n86\n", "\n85\n", r"section \$Nodes holds more than it announces"),
        ("\n5 -1.125 ", "\n5 -1,125 ", r"section \$Nodes holds"),
        ("\n5 -1.125 ", "\n4 -1.125 ", "two nodes with the number 4$"),
        ("\n5 -1.125 ", "\n500 -1.125 ", "refers to a node that the file does not have: 5$"),
    ],
)
@pytest.mark.filterwarnings("ignore:string or file could not be read")
def test_damage_is_named(tmp_path, old, new, message):
    (tmp_path / "m.msh").write_text(SQUARE.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_gmsh(tmp_path / "m.msh")


@pytest.mark.parametrize("path", sorted(FOLDER.glob("par*_2d_*.msh")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore:string or file could not be read")
def test_a_file_with_bytes_missing_is_refused_in_plain_words(tmp_path, path):
    content = path.read_bytes()
    for end in (content.index(b"Nodes\n", content.index(b"Nodes\n") + 1) - 20, content.index(b"$EndElements") - 1):
        (tmp_path / "m.msh").write_bytes(content[: end - 70] + content[end:])
        with pytest.raises(InputError, match=r"m.msh is damaged: its section \$\w+ holds [a-z ]+$"):
            read_gmsh(tmp_path / "m.msh")
