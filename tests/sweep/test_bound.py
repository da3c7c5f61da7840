import numpy as np
import pytest
from typer.testing import CliRunner

from sweep.cli import build_app
from sweep.errors import InputError


def bound(arguments):
    return CliRunner().invoke(build_app(), f"bound {arguments}", catch_exceptions=False).output


def rows(output):
    return [line.split() for line in output.splitlines() if line.strip()[:1].isdigit()]


def test_the_papers_example():
    output = bound("--d 16 --s 5 --norm sharp --error 0.1 --probability 0.99")
    # All singular numbers but the first are (1 + 2 pi)^-5 = 5e-5 or less, so m = 1 will do.
    assert rows(output) == [["16", "1", "1", "773", "2,872", "3,879,166"]]


def test_complexity_over_d_and_reasons_for_what_is_missing():
    output = bound("-d 1-3,60 --error 0.6")
    # Above 0.6 are the singular numbers 1 and, twice on each axis, 2^(-1/2).
    assert [row[:2] for row in rows(output)] == [["1", "3"], ["2", "5"], ["3", "7"], ["60", "121"]]
    assert rows(output)[-1][2:] == ["-"] * 4
    assert output.count("No preasymptotic theorem: it is for random nodes and the fourier") == 1
    assert "No general theorem: it needs m >= " in output


def test_singular_numbers_beside_their_bound():
    output = bound("-d 2 -s 2 --norm sharp --anisotropy 1,3 --sigma 2 --sigma 1000000000")
    near, far = rows(output)
    assert near == ["2", "2", "0.018852", "1"]
    assert far == ["2", "1,000,000,000", "-", "5.33333e-09"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-d 2", "give --error"),
        ("-d two --error 0.1", "d = 'two'"),
        ("-d 5-2 --error 0.1", "d = '5-2'"),
        ("-d 1-99999999999 --error 0.1", "from 1 to 256"),
        ("-d 2 -s 0.5 --error 0.1", "above 1/2"),
        ("-d 2 --error -1", "error = -1"),
        ("-d 2 --error 0.1 --probability 99", "between 0 and 1"),
        ("-d 2 --error 0.1 --nodes importanse", "did you mean 'importance'"),
        ("-d 2 --error 0.1 --anisotropy log", "anisotropy = 'log'"),
        ("-d 3 --error 0.1 --anisotropy 1,2", "each of the 3 axes"),
        ("--m 0", "at least 1"),
        ("--error 0.1", "give the dimension"),
        ("-d 2 --sigma 0", "numbered from 1"),
    ],
)
def test_bad_input_is_one_clear_message(arguments, message):
    with pytest.raises(InputError, match=message):
        bound(arguments)


@pytest.mark.parametrize(
    "gamma, counts", [("j^-2", [7, 13]), ("1,0.25", [7, 13]), ("0.25", [3, 5]), ("0.5^j", [5, 11])]
)
def test_gamma_in_each_of_its_forms(gamma, counts):
    # Counted by hand: the products of sqrt(gamma_j) / |k_j| that exceed 0.3.
    output = bound(f"-d 1,2 --norm korobov --gamma {gamma} --error 0.3")
    assert [int(row[1]) for row in rows(output)] == counts


@pytest.mark.parametrize(("m", "n"), [(20, 21_090), (40, 44_189)])
def test_the_n_that_the_theorem_asks_for_an_m(m, n):
    assert rows(bound(f"-d 2 --m {m} --probability 0.999"))[0][:3] == ["2", str(m), f"{n:,}"]
    # The condition of the theorem, for functions of modulus 1.
    most = [k / (48 * (2**0.5 * np.log(2 * k) - np.log(1e-3))) for k in (n - 1, n)]
    assert most[0] < m <= most[1]
