"""Finding the *lines*, rows or columns alike, that hold numbers but are no genes or samples."""

import re
from itertools import compress, pairwise
from typing import Any

import numpy as np

from memsolve.networks._messages import listing
from memsolve.networks._reader import words
from memsolve.networks._reader.measures import warn_of_mixed_measures
from memsolve.networks._reader.reading import Reading

_NO_GENES = (*words.IDENTIFIERS, "annotation", "position", "trait", "total", "hash")
_DIGIT = re.compile(r"\d")
_PLAIN = ("", "hash", "sample", "abbreviation")
_SUMMARIES = ("total", "abbreviation", "average", "spread")


def screen(frame: Any, are_genes: bool, reading: Reading) -> np.ndarray:
    """Return which rows of a DataFrame to keep."""
    ends = list(range(frame.shape[1]))
    del ends[30:-30]  # Both ends are looked at, since a sorted table has its zeros at one.
    some = [column for column in ends if words.role(frame.columns[column]) in _PLAIN] or ends
    names, values = frame.index.tolist(), frame.to_numpy()[:, some]
    whole = ((values == values.round()) | np.isnan(values)).all(axis=1)
    roles = ["" if name in reading.keep else words.role(name) for name in names]
    letters = {"t", "B", "F", "LR"}.difference(reading.keep)  # From limma and edgeR.
    kept, is_statistic = np.ones(len(names), bool), False
    for line, (name, role) in enumerate(zip(names, roles, strict=True)):
        # A short name such as 'SD' or 'B' is a statistic only if it follows one, or is repeated.
        follows = is_statistic and (role in ("total", "abbreviation", "spread") or name in letters)
        repeats = role == "abbreviation" and (name == "SD" if are_genes else names.count(name) > 1)
        is_average = role == "average" and "" in roles
        is_statistic = role in ("statistic", "comment") or is_average or follows or repeats
        is_span = role == "position" and whole[line] and (role, role) in pairwise(roles)
        is_footer = role == "total" and name == names[-1] and reading.genes_in == "columns"
        if is_statistic or is_span or is_footer or (are_genes and role in _NO_GENES):
            kept[line] = False
    reading.leave_out(list(compress(names, ~kept)), "not expression, by the name")
    if not (lines := np.flatnonzero(kept).tolist()):
        raise ValueError(f"no expression is left without {listing(names)}. See keep=.")

    if frame.shape[1] == 1 and 2 * len(set(names)) <= len(names):
        reading.warnings.append("Names repeat beside one column of values. Pivot a long table.")

    # Summaries stand at an end, or are named so. A total is also the largest line, wherever it is.
    named = [line for line in lines if roles[line] in _SUMMARIES and not are_genes][:20]
    largest = lines[np.nansum(np.abs(values[kept]), axis=1).argmax()]
    top = values[:, np.argsort(-np.abs(values[largest]))[:10]]  # Ten large entries suffice.
    for line in sorted({lines[0], *lines[-4:], *named, largest}):
        # How many digits must agree: few if the name suggests it, many if it speaks against.
        digits = 8 if words.is_name(names[line]) else 0 if line in named else 3
        others = np.flatnonzero(kept & (np.arange(len(kept)) != line))
        replicates = [] if are_genes else [i for i in others if names[i].startswith(names[line])]
        groups = [top[others], top[others[others < line]], top[replicates]]
        summary = max(_summary(top[line], group, digits) for group in groups)
        if summary and names[line] not in reading.keep:
            kept[line] = False
            reading.leave_out([names[line]], f"equal to the {summary} of the others")
    _raise_doubts(list(compress(names, kept)), values[kept], whole[kept], are_genes, reading)
    return kept


def _summary(own: np.ndarray, others: np.ndarray, digits: int) -> str:
    """Name the summary of `others` that `own` equals in more digits than chance explains."""
    usable = np.isfinite(own) & (np.isfinite(others).sum(axis=0) > 1) & ~np.isinf(others).any(0)
    own, others = own[usable], others[:, usable]
    unit = next((10.0**-n for n in range(9) if (own == own.round(n)).all()), 1e-9)
    # Whole counts add up exactly, but each rounded term adds its error to a sum.
    slack = 0.5 if unit == 1 else 2 * np.sqrt(len(others))
    if len(set(own)) < 2:
        return ""
    for name, expected, rounding, needed in [
        ("sum", np.nansum(others, axis=0), slack, digits),
        ("mean", np.nanmean(others, axis=0), 1, digits**2 / 1.5),
        ("standard deviation", np.nanstd(others, axis=0, ddof=1), 1, digits**2 / 1.5),
    ]:
        tolerance = 0.51 * rounding * unit + 1e-5 * np.abs(own)
        if (np.abs(own - expected) <= tolerance).all():
            misses = np.nanmedian(np.abs(others - own), axis=0) / tolerance
            if np.log10(np.maximum(misses, 1)).sum() >= needed:
                return name
    return ""


def _raise_doubts(
    names: list[str], values: np.ndarray, whole: np.ndarray, are_genes: bool, reading: Reading
) -> None:
    """Refuse a column that may as well be an annotation, and warn of a line that is unusual."""
    are_columns = are_genes == (reading.genes_in == "columns")
    unnumbered = {line for line, name in enumerate(names) if not _DIGIT.search(name)}
    few, has_capitals = max(1, 0.1 * len(names)), words.mostly(re.compile("[^a-z]+"), names)
    measures = [] if are_genes else warn_of_mixed_measures(names, reading)
    for line in sorted({0, *unnumbered}):
        name, role = names[line], words.role(names[line])
        if name in measures:
            continue
        is_word, at_end = line in unnumbered, line < 3 or line >= len(names) - 3
        if role not in ("", "sample") and is_word and not are_genes:
            reading.doubt(name, "may be no sample", refuse=are_columns and role == "trait")
        elif name in words.NO_NAME - {"", "na"} and are_genes and not are_columns:
            reading.doubt(name, "may stand for a missing name")
        elif len(names) > 2 and (at_end or are_columns) and not words.KNOWN_GENE.fullmatch(name):
            own = values[line, ~np.isnan(values[line])]
            apart = at_end and not are_genes and _stands_apart(values, line)
            alone = whole[line] and whole.sum() <= few and len(own) >= (10 if are_genes else 3)
            distinct = are_columns and whole[line] and len(set(own)) >= max(3, 0.9 * len(own))
            first = distinct and line == 0 and (not are_genes or reading.names is None)
            counts_up = first and np.quantile(np.diff(np.sort(own)), 0.9) <= 1
            odd_sample = len(unnumbered) <= few and not words.CONDITION.fullmatch(name)
            unlike = alone or counts_up or (not are_genes and (odd_sample or name.endswith("ID")))
            # Symbols have no spaces, and either all of them are in capitals or none is.
            is_prose = name.isascii() and re.search("[a-z]{4}| " if has_capitals else " ", name)
            odd_gene = is_prose or first or (alone and not name.isupper())
            refuse = (is_word and distinct and unlike) or (first and apart)
            if refuse or (is_word and (apart or (are_genes and at_end and odd_gene))):
                reading.doubt(name, "is unlike the others, and may be a label", refuse=refuse)


def _stands_apart(values: np.ndarray, line: int) -> bool:
    """Samples rank the genes much alike. An annotation ranks them in an unrelated way."""
    three = values[[line, *np.setdiff1d(np.arange(3) + len(values) // 2 - 1, line)[:2]]]
    ranks = three[:, ~np.isnan(three).any(axis=0)].argsort(axis=1).argsort(axis=1)
    agreement = np.asarray(np.corrcoef(ranks)) if ranks.shape[1] >= 20 else np.eye(3)
    return bool(agreement[1, 2] > 0.8 and agreement[0, 1:].max() < 0.4)
