"""Judging the names in a table: which are the genes, and whether they arrived intact."""

import difflib
import re
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from memsolve.networks import _vocabulary as vocabulary
from memsolve.networks._layout import Layout
from memsolve.networks._messages import listing

# Days since 1900 that a spreadsheet shows for the years 2000 to 2049.
_DATE_SERIALS = range(36526, 54789)
_FORMATTED_NUMBER = re.compile(r"([1-9]\d{0,2}(?:[,. ']\d{3})+|\d+)(?:[.,]00?)?")


def genes_are_rows(layout: Layout, wanted: Sequence[str] | None) -> bool:
    """Tell the orientation from the strongest kind of evidence there is, never from the shape."""
    rows, columns = layout.row_names, layout.column_names

    def votes(is_genes: Callable[[list[str]], bool], is_samples: re.Pattern[str]) -> set[bool]:
        evidence = {
            True: is_genes(rows) or _mostly(is_samples, columns),
            False: is_genes(columns) or _mostly(is_samples, rows),
        }
        return {in_rows for in_rows, found in evidence.items() if found}

    def look_like_genes(names: list[str]) -> bool:
        has_symbol = any(map(vocabulary.KNOWN_SYMBOL.fullmatch, names[:2000]))
        return has_symbol or _mostly(vocabulary.GENE_NAME, names)

    strong = votes(
        lambda names: (
            _mostly(vocabulary.GENE_ACCESSION, names) or not set(wanted or ()).isdisjoint(names)
        ),
        vocabulary.SAMPLE_ACCESSION,
    )
    weak = votes(look_like_genes, vocabulary.SAMPLE_NAME)
    for heading in [layout.corner or "", *layout.other_names]:
        if vocabulary.names_genes(heading):
            weak.add(True)
        # UCSC Xena writes a bare 'sample' above a column of genes.
        elif vocabulary.names_samples(heading) and vocabulary.plain(heading) != "sample":
            weak.add(False)

    verdicts = strong or weak
    if len(verdicts) == 1:
        return verdicts.pop()
    reason = "point both ways" if verdicts else "do not show it"
    raise ValueError(
        f"the genes could be the rows ({listing(rows, 3)}) or the columns ({listing(columns, 3)}):"
        f" the names and headings {reason}. Pass genes_in='rows' or genes_in='columns'."
    )


def _mostly(pattern: re.Pattern[str], names: list[str]) -> bool:
    some = names[:: max(1, len(names) // 100)]
    return 2 * sum(bool(pattern.fullmatch(name)) for name in some) > len(some)


def without_number_format(gene: str) -> str:
    """Return the Entrez identifier 1634 where a program wrote it as 1634.0 or 1,634."""
    if not gene[:1].isdigit():
        return gene
    match = _FORMATTED_NUMBER.fullmatch(gene)
    return re.sub(r"\D", "", match[1]) if match else gene


def find_dates(genes: list[str], substitutes: set[str]) -> list[str]:
    """Return the names that a spreadsheet made from symbols such as SEPT2 and MARCH1."""
    numbers = [gene for gene in genes if gene.isdecimal()]
    # Among symbols, a bare number is a date without its format, unless it is a gene's identifier.
    suspects = numbers if 2 * len(numbers) < len(genes) else []
    serials = [gene for gene in suspects if int(gene) in _DATE_SERIALS and gene not in substitutes]
    return [gene for gene in genes if vocabulary.is_date(gene)] + serials


def select_genes(
    wanted: Sequence[str], genes: list[str], other_names: dict[str, list[str]], dates: list[str]
) -> list[tuple[str, int]]:
    """Return the name and position of every match for the wanted genes, in their order."""
    exact: dict[str, list[int]] = {}
    partial: dict[str, list[int]] = {}
    for position, gene in enumerate(genes):
        exact.setdefault(gene, []).append(position)
        # 'TP53|7157' and 'TP53 (7157)' answer to both parts, and Ensembl needs no version.
        for part in re.split(r"\|| \((?=\d+\)$)|\)$", re.sub(r"^(ENS\w+)\.\d+$", r"\1", gene)):
            partial.setdefault(part, []).append(position)
    positions = partial | exact
    if absent := [gene for gene in wanted if gene not in positions]:
        hints = _hints(absent, genes, other_names, dates)
        raise ValueError(f"these genes are not in the table: {listing(absent, 50)}. {hints}")
    return [(gene, position) for gene in wanted for position in positions[gene]]


def _hints(
    absent: list[str], genes: list[str], other_names: dict[str, list[str]], dates: list[str]
) -> str:
    for heading, names in other_names.items():
        if not set(absent).isdisjoint(names):
            return f"Column {heading!r} has such names: pass names={heading!r}."
    by_capitals = {gene.upper(): gene for gene in genes}
    similar = [
        by_capitals[match]
        for gene in absent[:5]
        for match in difflib.get_close_matches(gene.upper(), by_capitals, n=1, cutoff=0.8)
    ]
    hints = f"It has the similar {listing(similar)}. " if similar else ""
    if dates:
        hints += f"A spreadsheet turned some of its names into dates: {listing(dates)}. "
    return hints + "Correct genes=, or leave those out."


def check_no_identifiers(layout: Layout, values: np.ndarray, *, genes_in_rows: bool) -> None:
    """Refuse a column of numbers that may be an annotation as well as expression."""
    for name in layout.column_names if genes_in_rows else []:
        if vocabulary.is_sample_trait(name):
            raise _doubtful_column(name, "may be an annotation or a sample")
    head = values[:200]
    present = ~np.isnan(head)
    whole = ((head == np.round(head)) | ~present).all(axis=0)
    numbered = np.array([bool(re.search(r"\d", name)) for name in layout.column_names])
    if len(head) < 3 or len(whole) < 3:
        return
    few = max(1, 0.1 * len(whole))
    odd_in_content, odd_in_name = whole.sum() <= few, (~numbered).sum() <= few
    for column in np.flatnonzero(whole):
        name = layout.column_names[column]
        if (numbered[column] and column > 0) or vocabulary.is_sample_trait(name):
            continue
        numbers = head[present[:, column], column]
        if len(numbers) < 3 or len(np.unique(numbers)) < 0.9 * len(numbers):
            continue
        signs = [
            not numbered[column] and odd_in_content and (genes_in_rows or len(numbers) >= 10),
            not numbered[column] and genes_in_rows and (odd_in_name or name.endswith("ID")),
            column == 0 and not numbered[column] and (np.diff(numbers) == 1).all(),
            column == 0 and genes_in_rows and _first_column_stands_apart(head),
        ]
        if any(signs):
            reason = "is unlike the others and may hold identifiers, being distinct whole numbers"
            raise _doubtful_column(name, reason)


def _first_column_stands_apart(values: np.ndarray) -> bool:
    """Samples of counts rank the genes much alike. Identifiers rank them in an unrelated way."""
    complete = values[~np.isnan(values[:, :3]).any(axis=1), :3]
    if len(complete) < 20:
        return False
    agreement = np.asarray(np.corrcoef(complete.argsort(axis=0).argsort(axis=0).T))
    return bool(agreement[1, 2] > 0.8 and agreement[0, 1:].max() < 0.4)


def _doubtful_column(name: str, reason: str) -> ValueError:
    return ValueError(
        f"column {name!r} {reason}. Pass ignore=[{name!r}] to drop it, or ignore=[] to keep it."
    )


def check_guessed_encoding(names: Sequence[str]) -> None:
    """Speak up where the guessed code page shows in the result. Elsewhere it does no harm."""
    affected = [name for name in names if not name.isascii()]
    # Other scripts, read as Western European, become runs of accents and signs.
    garbled = [
        name for name in affected if re.search(r"[^\x00-\x7f]{3}|[^\x00-\x7fÀ-ÿµ°–’ŠšŒœŽž]", name)
    ]
    remedy = "Name its code page with encoding=, such as 'cp1252', 'cp1251', 'cp932' or 'gbk'."
    if garbled:
        raise ValueError(
            f"the file is not UTF-8, and as Western European text it has the names "
            f"{listing(garbled, 3)}. {remedy}"
        )
    if affected:
        warnings.warn(
            f"The file is not UTF-8 and was read as Western European text, which gives the names "
            f"{listing(affected, 3)}. {remedy}",
            UnicodeWarning,
            stacklevel=3,
        )
