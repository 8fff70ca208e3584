"""rdata's parser, with a limit on the size, and with what it cannot read as NULL."""

import io
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayes_posi._support.errors import InputError
from bayes_posi.design.limits import refuse_too_many

# Type codes of R's serialization, which occur in compiled functions and in fitted models.
_BYTECODE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 21, 24, 248, 250, 252
_PAIRS, _PAIRS_WITH_ATTRIBUTES, _REPEAT, _FIRST_OF_REPEATS = (2, 6), (239, 240), 243, 244
_HAS_ATTRIBUTES = 1 << 9


def parsed(raw: bytes, source: str) -> Any:
    """The file as rdata's tree of objects."""
    if b"compact_" in raw:
        _parse(raw, _counting_sequences(source))
    return _parse(raw, {})


def _parse(raw: bytes, replacements: dict[bytes, Any]) -> Any:
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    options = {"expand_altrep": True, "altrep_constructor_dict": DEFAULT_ALTREP_MAP | replacements}
    workspace = raw.startswith(b"RD")
    try:
        return parse_data(raw, extension=".rda" if workspace else ".rds", **options)
    except (ValueError, NotImplementedError, AssertionError, IndexError) as error:
        body = memoryview(raw)[5 * workspace :]
        if isinstance(error, InputError) or body[:2] != b"X\n":
            raise
    return _skipping_parser()(body[2:], **options).parse_all()


def _skipping_parser() -> Any:
    from rdata.parser import RObject, RObjectInfo, RObjectType
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):
        def parse_R_object(self, references: Any = None, *_: Any, **__: Any) -> Any:
            references = [] if references is None else references
            flags = self.parse_int()
            kind = flags & 255
            if kind not in (_BYTECODE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
                self.file.seek(-4, io.SEEK_CUR)
                return super().parse_R_object(references)
            null = RObject(RObjectInfo(RObjectType.NILVALUE, False, False, False, 0, 0), None, None)
            if kind == _RAW:
                self.parse_string(self.parse_int())
            elif kind == _BYTECODE:
                self.parse_int()
                self.skip_constant(kind, references)
            elif kind == _PACKAGE:
                self.parse_int()
                for _name in range(self.parse_int()):
                    self.parse_R_object(references)
                references.append(null)
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references)
            return null

        def skip_constant(self, kind: int, references: list[Any]) -> None:
            """Part of a compiled function. Its symbols are read, as the data may refer to them."""
            if kind == _REPEAT:
                self.parse_int()
                return
            if kind == _FIRST_OF_REPEATS:
                _, kind = self.parse_int(), self.parse_int()
            for _ in range(1 + (kind in _PAIRS_WITH_ATTRIBUTES)):
                self.parse_R_object(references)
            is_pair = kind in _PAIRS + _PAIRS_WITH_ATTRIBUTES
            for _ in range(self.parse_int() if kind == _BYTECODE else 2 * is_pair):
                self.skip_constant(self.parse_int(), references)

    return Parser


def _counting_sequences(source: str) -> dict[bytes, Any]:
    """R saves 1:n as three numbers, however large n is. These count them, and expand none."""
    from rdata.parser import DEFAULT_ALTREP_MAP

    entries = 0

    def count(expand: Any, state: Any) -> Any:
        nonlocal entries
        entries += int(state.value[0])
        refuse_too_many(source, entries)
        return expand(replace(state, value=np.ones(3)))

    compact = (name for name in DEFAULT_ALTREP_MAP if name.startswith(b"compact"))
    return {name: partial(count, DEFAULT_ALTREP_MAP[name]) for name in compact}
