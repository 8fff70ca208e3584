"""Turning a table whose features are in rows."""

import pandas as pd

from bayes_posi._support.errors import InputError
from bayes_posi.io.declared import spelt
from bayes_posi.io.matrices import Matrix
from bayes_posi.io.reading import ROW_NAMES, Reading, named_among
from bayes_posi.io.text import same

TRANSPOSE = "If its features are in rows and its observations in columns, add --transpose."


def transposed(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The first column names the features."""
    if frame.columns[0] != ROW_NAMES and frame.dtypes.iloc[0].kind != "O":
        raise InputError(
            f"--transpose takes the features' names from the first column, and that of "
            f"{reading.source} holds numbers. Put the names first."
        )
    samples = frame.iloc[:, 1:]
    kept = [not reading.drops(name) for name in samples.columns]
    reading.drop = [name for name in reading.drop if not any(same(name, s) for s in samples)]
    turned = samples.loc[:, kept].T.infer_objects()
    turned.columns = [spelt(name) for name in frame.iloc[:, 0]]
    return turned.rename_axis(ROW_NAMES).reset_index()


def transposed_matrix(matrix: Matrix, reading: Reading) -> Matrix:
    values, samples = matrix.values.T, matrix.names
    if samples and (gone := named_among(samples, reading.drop)):
        reading.drop = [name for name in reading.drop if not any(same(name, s) for s in gone)]
        kept = [k for k, name in enumerate(samples) if name not in gone]
        values, samples = values[kept], [samples[k] for k in kept]
    return Matrix(values, matrix.rows, samples)
