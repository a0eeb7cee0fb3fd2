"""Reading CSV and XYZ, and choosing a reader."""

import numpy as np
import pandas as pd
import pytest

import kerneldist as kd

POINTS = [[0.5, -1.25, 3.0], [1e-3, 2.0, 665187.522077]]
ROWS = "0.5,-1.25,3\n1e-3,2,665187.522077\n"


def read(tmp_path, content, name="cloud.csv"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return kd.read(path)


@pytest.mark.parametrize("name", ["cloud.csv", "CLOUD.XYZ", "cloud.txt", "cloud.tsv"])
@pytest.mark.parametrize(
    "content",
    [
        ROWS,
        ROWS.rstrip(),
        "x,y,z\n" + ROWS,
        '"east, m","north, m",height\n' + ROWS,
        "# by numpy.savetxt\n" + ROWS,
        "\ufeff" + ROWS,
        ROWS.encode("utf-16"),
        "Länge,Breite,Höhe\n".encode("cp1252") + ROWS.encode(),
        ROWS.replace("\n", "\r\n"),
        ROWS.replace("\n", "\r"),
        ROWS.replace("\n", "\n \n\n"),
        ROWS.replace(",", ", "),
        ROWS.replace(",", ";"),
        ROWS.replace(",", "   "),
        ROWS.replace(",", "\t"),
        "east m\tnorth m\tup m\n" + ROWS.replace(",", "\t"),
        ROWS.replace("0.5", '"0.5"'),
        "Z,x,y\n3,0.5,-1.25\n665187.522077,1e-3,2\n",
    ],
)
def test_spellings_of_one_table(tmp_path, content, name):
    cloud = read(tmp_path, content, name)
    assert cloud.points.tolist() == POINTS
    assert cloud.weights.tolist() == [0.5, 0.5]


@pytest.mark.parametrize("columns", [None, ["a", "b", "c"]])
def test_a_pandas_index_is_no_coordinate(tmp_path, columns):
    text = pd.DataFrame(POINTS, columns=columns).to_csv()
    assert read(tmp_path, text).points.tolist() == POINTS


def test_one_row_and_one_column_are_told_apart(tmp_path):
    assert read(tmp_path, "1,2,3\n").points.tolist() == [[1, 2, 3]]
    assert read(tmp_path, "1\n2\n3\n").points.tolist() == [[1], [2], [3]]


def test_only_xyz_leaves_columns_out(tmp_path):
    assert read(tmp_path, "1 2 3 255 0\n", "a.csv").points.tolist() == [[1, 2, 3, 255, 0]]
    assert read(tmp_path, "1 2 3 255 nan\n", "a.xyz").points.tolist() == [[1, 2, 3]]
    assert read(tmp_path, "id x y z\n9 1 2 3\n", "a.xyz").points.tolist() == [[1, 2, 3]]


def test_a_long_table_keeps_its_bits_and_its_line_numbers(tmp_path):
    points = np.random.default_rng(0).normal(size=(10_000, 2))
    text = "".join(f"{x!r},{y!r}\n" for x, y in points.tolist())
    assert np.array_equal(read(tmp_path, text).points, points)
    with pytest.raises(ValueError, match="line 10002: column 2 holds 'oops'"):
        read(tmp_path, text + "\n1,oops\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no points"),
        ("x,y\n", "a header but no points"),
        ("x,y\n1,2\n3\n", "line 3: expected 2 values but found 1"),
        ("x,y\n1,2,3\n", "line 2: expected 2 values but found 3"),
        ("x,y\n1,2\n3,\n", "line 3: column 'y' is empty"),
        ("1,2\n3,nan\n", "line 2: column 2 holds 'nan', which is not finite"),
        ("1,2\n3,1e999\n", "line 2: column 2 holds '1e999', which is not finite"),
        ("1,2\n3,1_0\n", "line 2: column 2 holds '1_0'"),
        ("1,2\n#N/A,4\n", "line 2: column 1 holds '#N/A'"),
        ("#N/A,2\n3,4\n", "line 1: column 1 holds '#N/A'"),
        ("NA,NA\n3,4\n", "line 1: column 1 holds 'NA'"),
        ("1,oops\n3,4\n", "line 1: column 2 holds 'oops'"),
        ("1,5;2,5\n3;4\n", "line 1: column 1 holds '1,5'.*decimal points"),
        ("1,5\t2,5\n3,5\t4,5\n", "line 1: column 2 holds"),
        ("2\n1 2 3\n4 5 6\n", "line 2: expected 1 values but found 3"),
        ('1,2\n"3,4\n', "line 2: cannot split"),
        (ROWS.encode("utf-32-le"), "line 1: this is not UTF-8"),
    ],
)
def test_faults_name_the_file_the_line_and_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=rf"cloud\.csv.*{message}"):
        read(tmp_path, content)


def test_paths_that_cannot_be_read(tmp_path):
    with pytest.raises(ValueError, match=r"a\.doc: cannot read \.doc files.*\.ply"):
        read(tmp_path, ROWS, "a.doc")
    with pytest.raises(FileNotFoundError):
        kd.read(tmp_path / "absent.doc")
    with pytest.raises(TypeError, match="path must be"):
        kd.read(3)
