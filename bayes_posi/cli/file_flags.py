"""The flags that say how to read a file. Nothing heavy is imported here."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import NamedTuple


class Special(NamedTuple):
    """A column that goes to the analysis as the argument `keyword`."""

    keyword: str
    meaning: str
    labels: bool = False  # read as it is spelt, so that 1.1 and 1.10 stay apart
    several: bool = False


SPECIAL_COLUMNS = {
    "--weights": Special("sample_weight", "the column with each row's precision"),
    "--cluster": Special("cluster", "the column that labels correlated rows, or two", True, True),
    "--absorb": Special("absorb", "columns of labels that each have a fixed effect", True, True),
    "--offset": Special("offset", "with --family, a column added to the linear predictor"),
    "--exposure": Special("exposure", "for counts, the column with the time at risk"),
    "--trials": Special("trials", "for logistic, how many trials the response is out of"),
    "--strata": Special("strata", "for cox, columns that label strata or matched sets", True, True),
    "--entry": Special("entry", "for cox, the column with the time at which each row begins"),
}
FEATURE_FLAGS = ("unpenalized", "features", "treatment", "controls")
READING_FLAGS = ("categorical", "na_values", "transpose", "response_file", "sheet", "encoding")


def add_reading_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        nargs="?",  # after a flag that takes several names, `settle_file` finds it
        help="delimited text, a workbook, or a Parquet, Feather, Stata, SPSS, SAS or R file; a "
        "matrix as mtx, npz or npy; or PLINK's bed. All but the last may be packed, and - is "
        "standard input",
    )
    model = parser.add_mutually_exclusive_group(required=True)
    model.add_argument("--response", metavar="NAME", help="the column to explain")
    model.add_argument("--formula", help='or the whole model, such as "y ~ . - id + log(dose)"')
    for flag, meaning in (
        ("--drop", "columns to leave out"),
        ("--unpenalized", "columns that stay in the model whatever the data say"),
        ("--categorical", "columns whose numbers are the codes of categories"),
    ):
        parser.add_argument(
            flag, nargs="+", action="extend", default=[], metavar="NAME", help=meaning
        )
    for flag, column in SPECIAL_COLUMNS.items():
        parser.add_argument(
            flag, nargs="+" if column.several else None, metavar="NAME", help=column.meaning
        )
    parser.add_argument(
        "--family",
        help="gaussian (the linear model, and the default), logistic, poisson, cox, "
        "negative_binomial, ordinal, student_t or gamma",
    )
    parser.add_argument(
        "--event",
        metavar="NAME[=VALUE]",
        help="for cox, the column that is 1 (or VALUE) for an event; for logistic, the value of "
        "the response that is the event",
    )
    parser.add_argument(
        "--missing",
        choices=["error", "drop", "impute"],
        help="drop leaves out rows with missing values, and impute fills gaps in the features "
        "(default: error)",
    )
    parser.add_argument(
        "--collinear",
        choices=["error", "drop"],
        help="drop keeps the first of each set of copies or collinear columns (default: error)",
    )
    parser.add_argument("--transpose", action="store_true", help="the file has features in rows")
    parser.add_argument(
        "--response-file",
        type=Path,
        metavar="FILE",
        help="a second table with the response and any covariates that a flag names, joined by the "
        "rows' names, or by position to a matrix that has none",
    )
    parser.add_argument(
        "--predict", type=Path, metavar="FILE", help="new rows, for which to predict the mean"
    )
    add_table_options(parser)


def columns_of(arguments: Namespace, flag: str) -> list[str]:
    names = getattr(arguments, flag[2:])
    return [names] if isinstance(names, str) else names or []


def settle_file(parser: ArgumentParser, arguments: Namespace) -> None:
    """`--cluster id data.csv` gives both words to the flag, and the last is the file."""
    if arguments.file is None:
        lists = [columns_of(arguments, flag) for flag in SPECIAL_COLUMNS]
        for names in (n for n in lists if n[1:] and (n[-1] == "-" or Path(n[-1]).exists())):
            arguments.file = arguments.file or Path(names.pop())
    if arguments.file is None:
        parser.error("the following arguments are required: file")


def add_table_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--na-values",
        nargs="+",
        action="extend",
        default=[],
        metavar="CODE",
        help="codes for a missing value, such as -999, or dose=-999 for one column",
    )
    parser.add_argument("--sheet", metavar="NAME", help="which table, if the file holds several")
    parser.add_argument("--encoding", help="such as cp1251 (default: as the file marks, or UTF-8)")
