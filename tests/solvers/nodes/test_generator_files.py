"""Generating vectors and matrices in the forms that other programs write."""

import io

import numpy as np
import pytest
from scipy.stats import qmc

from solvers import Space
from solvers.nodes.choice import node_type_of

# Sobol's first four matrices, with the first row in the lowest bit.
LOW = [[1, 2, 4, 8, 16], [1, 3, 5, 15, 17], [1, 3, 6, 9, 23], [1, 3, 4, 10, 31]]
BITS = np.array(LOW)[:, None, :] >> np.arange(5)[:, None] & 1  # (axis, row, column)
HIGH = (2 ** np.arange(4, -1, -1) @ BITS).tolist()
JOE_KUO = "2 1 0 1\n3 2 1 1 3\n4 3 1 1 3 1\n5 3 2 1 1 1\n6 4 1 1 1 3 3\n7 4 4 1 3 5 13\n"
LATNET = "# Merit: 1\n# Parameters for a digital net in base 2\n"
INTERLACED = LATNET + "2  # 2 dimensions\n2  # Interlacing factor\n4  # components\n5\n31\n"


def text(matrices, shift=0):
    return "".join(" ".join(str(column << shift) for column in row) + "\n" for row in matrices)


def saved(save, *arguments, **options):
    buffer = io.BytesIO()
    save(buffer, *arguments, **options)
    return buffer.getvalue()


@pytest.fixture
def load(tmp_path):
    def write_and_load(kind, content, name="generator.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return node_type_of(f"{kind}:{path}")

    return write_and_load


def unshifted(net, d, n):
    bits = (net.draw(Space(d), 1, n, [0]).trial(0).points * 2**53).astype(np.int64)
    return (bits ^ bits[0]) / 2**53


def sobol(d, n):
    """SciPy's points, from the order of the Gray code into the natural one."""
    return qmc.Sobol(d, scramble=False).random(n)[np.argsort(np.arange(n) ^ np.arange(n) >> 1)]


def interlaced_sobol():
    digits = (sobol(4, 32).reshape(32, 2, 2, 1) * 2.0 ** np.arange(1, 6)).astype(int) % 2
    return digits.swapaxes(2, 3).reshape(32, 2, 10) @ 0.5 ** np.arange(1, 11)


SOBOL_FILES = {
    "low": text(LOW),
    "low, square header": "2\n4\n5\n5\n" + text(LOW),
    "low, long header": "# dnet\n2\n4\n32\n32\n" + text(LOW),
    "high": text(HIGH, 27),
    "npy, low": saved(np.save, np.array(LOW, np.uint32)),
    "npy, high, 64 bits": saved(np.save, np.array(HIGH, np.uint64) << np.uint64(59)),
    "npy, floats": saved(np.save, np.array(HIGH, float)),
    "npy, bits": saved(np.save, BITS.astype(bool)),
    "npz": saved(np.savez_compressed, C=LOW),
    "Joe and Kuo": "d\ts\ta\tm_i\n" + JOE_KUO,
    "soboljk": "# soboljk\r\n# 7 dimensions\r\n" + JOE_KUO.replace("\n", "\r\n"),
    "LatNet Builder, scrambled": LATNET
    + "4\n5\n31\n"
    + text(HIGH[::-1] * 2, 26)
    + "# Columns of scrambled gen. matrices C_1,...,C_s, one matrix per line\n"
    + text(HIGH, 26),
}


@pytest.mark.parametrize("form", SOBOL_FILES)
def test_every_form_gives_sobols_points(load, form):
    np.testing.assert_array_equal(unshifted(load("net", SOBOL_FILES[form]), 4, 32), sobol(4, 32))


def test_direction_numbers_follow_the_recurrence(load):
    net = load("net", JOE_KUO)
    np.testing.assert_array_equal(unshifted(net, 7, 2**14), sobol(7, 2**14))


@pytest.mark.parametrize(
    ("name", "comment", "matrices"),
    [
        ("c.txt", "# low bit first\n", LOW),
        ("c.txt", "# High bit first\n", HIGH),
        ("c.3.5.5.lsb.txt", "", LOW),
        ("c.3.5.5.msb.txt", "", HIGH),
        ("c.col", "", LOW),
    ],
)
def test_the_order_of_the_bits_can_be_stated(load, name, comment, matrices):
    net = load("net", comment + text(matrices[1:]), name)
    np.testing.assert_array_equal(unshifted(net, 3, 32), sobol(4, 32)[:, 1:])


def test_a_hammersley_set_keeps_its_high_bit_first(load):
    net = load("net", "2\n3\n5\n5\n" + text([LOW[0], *HIGH[:2]]))
    expected = np.column_stack([np.arange(32) / 32, sobol(2, 32)])
    np.testing.assert_array_equal(unshifted(net, 3, 32), expected)


@pytest.mark.parametrize("header", ["", "2\n4\n5\n12\n"])
@pytest.mark.parametrize("places", [np.arange(12), np.arange(12)[::-1]], ids=["low", "high"])
def test_a_scrambled_net_shows_the_order_of_its_bits(load, header, places):
    scrambling = np.tril(np.random.default_rng(0).integers(2, size=(4, 12, 5))) | np.eye(
        12, 5, 0, int
    )
    net = load("net", header + text(2**places @ (scrambling @ BITS % 2)))
    digits = (sobol(4, 32).T[:, None, :] * 2 ** np.arange(1, 6)[:, None]).astype(int) % 2
    expected = 0.5 ** np.arange(1, 13) @ (scrambling @ digits % 2)
    np.testing.assert_array_equal(unshifted(net, 4, 32), expected.T)


def test_low_digit_first_in_base_three(load):
    net = load("net", "3\n2\n3\n3\n1 3 9\n1 4 16\n")
    assert net.generator == (3, 3, ((9, 3, 1), (9, 12, 16)))


def test_latnet_builders_components_are_interlaced(load):
    net = load("net", INTERLACED + text(HIGH, 26))
    np.testing.assert_array_equal(unshifted(net, 2, 32), interlaced_sobol())


def test_an_interlaced_net_with_the_low_bit_first(load):
    columns = (interlaced_sobol()[2 ** np.arange(5)].T * 1024).astype(int)
    low = [[int(f"{column:010b}"[::-1], 2) for column in matrix] for matrix in columns]
    np.testing.assert_array_equal(unshifted(load("net", text(low)), 2, 32), interlaced_sobol())


@pytest.mark.parametrize(
    ("content", "size"),
    [
        (saved(np.save, np.array([3, 64, 1, 19, 27], np.uint64)), None),
        (saved(np.save, np.array([[3.0], [64], [1], [19], [27]])), None),
        (saved(np.savez, z=[[3, 64, 1, 19, 27]]), None),
        (saved(np.savez, z=[3, 64, 1, 19, 27], n=101), 101),
    ],
    ids=range(4),
)
def test_an_array_is_a_vector_without_a_header(load, content, size):
    assert load("lattice", content).generator == ((3, 64, 1, 19, 27), size)


REFUSED = [
    ("net", text(HIGH[1:]), "nothing shows which bit .*generator.lsb.txt"),
    ("net", INTERLACED + text(HIGH[:3], 26), "declares 4 components, but holds 3"),
    ("net", JOE_KUO.replace("5 13", "5 12"), "line 6: in Joe and Kuo's direction numbers"),
    ("net", JOE_KUO.replace("5 3 2 1 1 1\n", ""), "line 4: .* the axis 5"),
    ("net", "# sobol\n1\n1 3\n1 3 1\n", "direction numbers without their polynomials"),
    ("net", "# Input Command Line: -t net -i 2\n" + JOE_KUO, "for an interlaced net"),
    ("net", "# Parameters for a polynomial lattice rule\n2\n4\n19\n1\n", "polynomial lattice"),
    ("net", "4  // columns\nSobol Digital Net - Direction numbers =\n", "summary of a net"),
    ("net", saved(np.save, [1, 19, 27]), "write lattice:"),
    ("net", saved(np.save, np.array(HIGH) * 2.0**59), "float64, which rounds"),
    ("net", saved(np.savez, C=HIGH, base=3), r"the arrays \['C', 'base'\]"),
    ("lattice", JOE_KUO, "direction numbers; write net:"),
    ("lattice", saved(np.save, [0.5, 0.25]), "write file:"),
    ("lattice", saved(np.save, [1, 19])[:-3], "cannot be read as a .npy"),
    ("lattice", saved(np.savez, [1, 19])[:-30], "cannot be read as a .npy"),
    ("lattice", saved(np.save, np.array([1, 19], object)), "cannot be read as a .npy"),
    ("lattice", saved(np.save, 7), r"shape \(\)"),
]


@pytest.mark.parametrize(("kind", "content", "message"), REFUSED, ids=[r[2] for r in REFUSED])
def test_a_refusal_names_the_format(load, kind, content, message):
    with pytest.raises(ValueError, match=f"^{kind} file .*{message}"):
        load(kind, content)
