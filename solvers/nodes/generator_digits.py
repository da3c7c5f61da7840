"""Generating matrices from other forms. A matrix is its columns, and a column a whole number."""

from collections.abc import Sequence

Matrix = tuple[int, ...]

SOBOL_DIGITS = 32  # rows and columns: more points than a trial can have
_TELLING_COLUMNS = 5  # with fewer, a matrix may be triangular by chance


def reversed_digits(matrix: Matrix, base: int, digits: int) -> Matrix:
    if base == 2:
        return tuple(int(f"{column:0{digits}b}"[::-1], 2) for column in matrix)
    return tuple(
        sum(column // base**place % base * base ** (digits - 1 - place) for place in range(digits))
        for column in matrix
    )


def shows_low_digit_first(matrices: Sequence[Matrix], base: int, digits: int) -> bool:
    """Whether the numbers make a net only if their lowest digit is the first row.

    The first matrix 1, b, b^2, ... is then the identity. With the highest digit first, it gives the
    coordinate j / n of a Hammersley set, if it is square and the other matrices spread the points.
    """
    if len(matrices) > 1 and all(0 < matrix[0] < base ** (digits // 4) for matrix in matrices):
        return True  # The first two points would all but coincide.
    if matrices[0] != tuple(base**place for place in range(len(matrices[0]))):
        return _is_scrambled_low_digit_first(matrices, base)
    return digits > len(matrices[0]) or all(
        column < base ** (place + 1) for matrix in matrices for place, column in enumerate(matrix)
    )


def _is_scrambled_low_digit_first(matrices: Sequence[Matrix], base: int) -> bool:
    """Whether the first matrix is then lower triangular, and no matrix has 0 in its corner."""
    return (
        len(matrices[0]) >= _TELLING_COLUMNS
        and all(matrix[0] % base for matrix in matrices)
        and all(
            column % base**place == 0 and column % base ** (place + 1) != 0
            for place, column in enumerate(matrices[0])
        )
    )


def shows_high_bit_first(matrices: Sequence[Matrix], digits: int) -> bool:
    """Whether each column of the first matrix has one bit less: the identity, perhaps scrambled."""
    return all(column.bit_length() == digits - place for place, column in enumerate(matrices[0]))


def interlaced(components: Sequence[Matrix], digits: int) -> Matrix:
    """The binary matrix that takes its rows from the components in turn (Dick's construction)."""
    columns = []
    for parts in zip(*components, strict=True):
        rows = zip(*(f"{part:0{digits}b}" for part in parts), strict=True)
        columns.append(int("".join(map("".join, rows)), 2))
    return tuple(columns)


def sobol_matrix(inner: int, initial: Sequence[int]) -> Matrix:
    """By Sobol's recurrence, from the initial direction numbers m_1, ..., m_s.

    The bits of `inner` are the coefficients of the primitive polynomial of degree s, but for the
    first and the last.
    """
    degree, numbers = len(initial), list(initial)
    coefficients = inner << 1 | 1
    while len(numbers) < SOBOL_DIGITS:
        following = numbers[-degree]
        for lag in range(1, degree + 1):
            if coefficients >> (degree - lag) & 1:
                following ^= numbers[-lag] << lag
        numbers.append(following)
    return tuple(numbers[place] << (SOBOL_DIGITS - 1 - place) for place in range(SOBOL_DIGITS))
