"""A DAP file by SciPy alone, as lean as we can make it."""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment


def main() -> None:
    lines = Path(sys.argv[1]).read_text().splitlines()
    size = int(lines[0])
    matrix = np.array([np.fromstring(line, sep=" ") for line in lines[1 : size + 1]])
    for line in lines[size + 2 :]:
        if line == "Q":
            print(int(matrix[linear_sum_assignment(matrix, maximize=True)].sum()))
        elif line == "A":
            matrix = np.pad(matrix, (0, 1))
        else:
            numbers = np.fromstring(line[2:], dtype=np.int64, sep=" ")
            if line[0] == "C":
                matrix[numbers[0], numbers[1]] = numbers[2]
            else:
                (matrix if line[0] == "X" else matrix.T)[numbers[0]] = numbers[1:]


if __name__ == "__main__":
    main()
