"""Node files with responses, signed weights, levels, or nodes just outside the domain."""

import hashlib

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

from solvers import Space
from sweep import InputError
from sweep.inputs.records import same_content
from sweep.inputs.sources import load_nodes

NODES = np.random.default_rng(1).random((12, 2))
WITH_F = np.column_stack([NODES, NODES.prod(axis=1) ** 0.25])
SIGNED = np.array([0.2, 0.1, 0.1, 0.02, 0.1, -0.04, 0.1, 0.1, 0.02, 0.1, 0.1, 0.1])


def table(header, values, row="{}", delimiter=" "):
    cells = (delimiter.join(map(repr, each)) for each in values.tolist())
    return "\n".join([header, *(row.format(text, id=i + 1) for i, text in enumerate(cells))])


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, dimensions, basis="fourier", kind="file"):
        path = tmp_path / "nodes"
        if isinstance(content, str):
            path.write_text(content)
        else:
            with path.open("wb") as file:
                np.save(file, content)
        return load_nodes(f"{kind}:nodes", tmp_path, Space(2, 2, basis), dimensions, 12)

    return write_and_load


@pytest.mark.parametrize("dimensions", [[2], [2, 3]])
@pytest.mark.parametrize(
    "header",
    [
        *(f"x1,x2,{name}" for name in ("y", "Y", "z", "u", "y1", "f_1", "Response", "f(x1,x2)")),
        *(f"x,y,{name}" for name in ("f", "f(x)", '"f(x, y)"', "value", "output", "QoI")),
        "x_0,x_1,y",
        "x.1,x.2,y",
        '"X.1","X.2","y"',
        "speed,angle,y",
        "speed,angle,target",
        "# x1 x2 y",
        "# x y response",
    ],
)
def test_responses_are_no_coordinates(load, header, dimensions):
    nodes, record = load(table(header, WITH_F, delimiter=","), dimensions)
    np.testing.assert_array_equal(nodes.points, NODES)
    assert nodes.cubature_weights is None and "no coordinates are taken from" in record["note"]


@pytest.mark.parametrize("dimensions", [[2], [2, 3]])
def test_a_response_before_numbered_parameters_is_no_coordinate(load, dimensions):
    nodes, record = load(table("y p1 p2", np.roll(WITH_F, 1, axis=1)), dimensions)
    np.testing.assert_array_equal(nodes.points, NODES)
    assert "no coordinates are taken from 'y'" in record["note"]


def test_responses_may_come_first_and_stand_beside_weights(load):
    values = np.column_stack([np.full(12, np.nan), NODES[:, ::-1], SIGNED])
    nodes, _ = load(table("y x2 x1 q", values), [2, 3, 4])
    np.testing.assert_array_equal(nodes.points, NODES)
    np.testing.assert_array_equal(nodes.cubature_weights, SIGNED)


@pytest.mark.parametrize(
    ("header", "dimensions", "noted"),
    [
        ("x y z", [2, 3], False),
        ("x1 x2 x3", [2, 3], False),
        ("y1 y2 y3", [2, 3], False),
        ("x1 y1 z1", [3], False),
        ("d e f", [2, 3], True),
        ("f g h", [2, 3], True),
        ("Our test results", [2, 3], True),
        ("", [3], False),
        ("", [2, 3], True),
        ("x y t", [2, 3], True),
        ("x1 x2 t", [2, 3], True),
        ("x1 x2 y", [3], True),
        ("Latin hypercube output", [3], True),
    ],
)
def test_coordinates_stay_and_keep_their_digest(load, header, dimensions, noted):
    nodes, record = load(table(header, WITH_F), dimensions)
    np.testing.assert_array_equal(nodes.points, WITH_F)
    assert record["content"] == hashlib.sha256(b"(12, 3)" + WITH_F.tobytes()).hexdigest()
    assert ("3 columns are read as coordinates" in record.get("note", "")) == noted


@pytest.mark.parametrize(("header", "d"), [("x y t", 2), ("x1 y1 x2", 2), ("x1 y1 z1", 1)])
def test_further_axes_are_not_passed_over(load, header, d):
    with pytest.raises(InputError, match=f"3 column.*, but d = {d}"):
        load(table(header, WITH_F), [d])


def test_a_store_with_a_misread_file_is_not_extended(load):
    as_coordinates = {"content": hashlib.sha256(b"(12, 3)" + WITH_F.tobytes()).hexdigest()}
    assert not same_content(as_coordinates, load(table("x1 x2 y", WITH_F), [2, 3])[1])
    with pytest.raises(InputError, match=r"2 column\(s\) beside 'f', but d = 3"):
        load(table("x y f", WITH_F), [3])


def test_a_misread_net_has_a_new_digest_and_a_note(load):
    text, columns = "2\n4\n4\n1 2 4 8\n1 3 5 15\n", ((1, 2, 4, 8), (1, 3, 5, 15))
    as_written = hashlib.sha256(repr((2, 4, columns)).encode()).hexdigest()
    _, record = load(text, [2], kind="net")
    assert record["content"] != as_written and "the lowest digit" in record["note"]
    _, record = load("# high bit first\n" + text, [2], kind="net")
    assert record["content"] == as_written and "note" not in record


@pytest.mark.parametrize("weights", [SIGNED, 4 * SIGNED, np.round(SIGNED * 6 / 7 + 1 / 84, 4)])
def test_signed_weights_are_no_coordinate(load, weights):
    nodes, record = load(np.column_stack([2 * NODES - 1, weights]), [2, 3], "legendre")
    np.testing.assert_array_equal(nodes.points, 2 * NODES - 1)
    np.testing.assert_array_equal(nodes.cubature_weights, weights)
    assert "column 3 is read as cubature weights" in record["note"]


def test_signed_columns_that_may_be_coordinates_get_a_note(load):
    lattice = 2 * (np.outer(np.arange(13), [1, 3, 5]) % 13 + 1) / 13 - 1  # each adds up to 1
    for values in (lattice, np.column_stack([NODES, 2 * SIGNED])):
        nodes, record = load(values, [2, 3], "legendre")
        np.testing.assert_array_equal(nodes.points, values)
        assert "name it weight or response" in record["note"]


DAKOTA = [
    ("%eval_id interface x1 x2 response_fn_1", "{id}   NO_ID   {}", [2, 3]),
    ("%eval_id interface x1 x2 lift", "{id} SIM-1 {}", [2, 3]),
    ("%eval_id interface cdv_1 cdv_2 obj_fn", "{id} 0 {}", [2, 3]),
    ("%eval_id interface w t stress", "{id}\tNO_ID\t{}", [2]),
    ("%eval_id interface a b obj_fn nln_ineq_con_1", "{id} NO_ID {} nan", [2, 3, 4]),
    ("%eval_id uuv_1 uuv_2 least_sq_term_1", "{id} {}", [2, 3]),
    ("%interface x1 x2 lift", "NO_ID {}", [2]),
    ("%speed angle response_fn_1", "{}", [2, 3]),
    ("eval_id interface x1 x2 response_fn_1", "{id} NO_ID {}", [2, 3]),
]


@pytest.mark.parametrize(("header", "row", "dimensions"), DAKOTA, ids=[d[0] for d in DAKOTA])
def test_dakotas_variables_are_the_nodes(load, header, row, dimensions):
    nodes, record = load(table(header, WITH_F, row), dimensions)
    np.testing.assert_array_equal(nodes.points, NODES)
    assert nodes.cubature_weights is None and "no coordinates are taken from" in record["note"]


def test_dakota_tables_without_responses_or_as_csv(load):
    for content in (
        table("%eval_id interface x1 x2", NODES, "{id} NO_ID {}"),
        table("", NODES, "{id} NO_ID {}"),
        table("%eval_id,interface,x1,x2", NODES, "{id},NO_ID,{}", ","),
        table("# Interface nodes", NODES),
    ):
        nodes, record = load(content, [2])
        np.testing.assert_array_equal(nodes.points, NODES)
        assert "note" not in record


@pytest.mark.parametrize("names", ["x1 x2 x3 lift", "a b c obj_fn", "cdv_1 cdv_2 cdv_3 lift"])
def test_a_dakota_table_of_more_variables_is_not_projected(load, names):
    with pytest.raises(InputError, match="but d = 2"):
        load(table(f"%eval_id interface {names}", WITH_F, "{id} NO_ID {} 0.5"), [2])


def test_the_centred_torus_is_wrapped_with_a_note(load):
    nodes, record = load(table("Nodes in [-0.5, 0.5]", NODES - 0.5), [2])
    np.testing.assert_allclose(nodes.points, (NODES + 0.5) % 1, rtol=0, atol=3e-16)
    assert "taken modulo 1" in record["note"]
    with pytest.raises(InputError, match="line 1"):
        load(table("X = [-0.25 -0.125", NODES - 0.5), [2])
    for other_units in (2 * NODES - 1, 2 * np.pi * NODES):
        with pytest.raises(InputError, match="outside the domain .* rescale"):
            load(other_units, [2])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_one_ulp_outside_is_on_the_boundary(load, dtype):
    values = (2 * NODES - 1).astype(dtype)
    values[0] = np.nextafter(dtype([1, -1]), dtype([2, -2]))
    frame = pd.DataFrame(values, columns=["x", "y"])
    for content in (values, table("", values), frame.to_csv(), frame.to_csv(float_format="%.9g")):
        points = load(content, [2], "legendre")[0].points
        assert points[0].tolist() == [1, -1]
        np.testing.assert_allclose(points, values, rtol=2e-7)


@pytest.mark.parametrize("n", [12, 1500])
@pytest.mark.parametrize(("first", "scaling"), [(1, "- 0.5"), (0, r"\+ 0.5")])
def test_levels_are_named_with_their_scaling(load, n, first, scaling):
    levels = np.floor(qmc.LatinHypercube(2, rng=0).random(n) * n).astype(int) + first
    frame = pd.DataFrame(levels, columns=["a", "b"])
    message = rf"levels {first} to {n - 1 + first} .* \(level {scaling}\) / {n}, .* -1 \+ 2 u$"
    for content in (
        levels,
        table("", levels[np.argsort(levels[:, 0])]),
        table("", levels * 1.0),
        frame.to_csv(),
        frame.to_csv(index=False),
        frame.assign(f=0.25).to_csv(index=False, sep=";"),
    ):
        with pytest.raises(InputError, match=message):
            load(content, [2], "legendre")


@pytest.mark.parametrize("content", ["d s a m_i\n2 1 0 1\n3 2 1 1 3\n", np.array([1, 19, 27])])
def test_generators_in_a_node_file_are_named(load, content):
    with pytest.raises(InputError, match='"lattice:" .* direction numbers .* "net:"'):
        load(content, [2])
