"""Judging the names in a table: which are the genes, and whether they arrived intact."""

import difflib
import re
from collections import defaultdict
from typing import Any

from memsolve.networks._messages import listing
from memsolve.networks._reader import words
from memsolve.networks._reader.layout import Layout
from memsolve.networks._reader.reading import Reading
from memsolve.networks._reader.words import GENE_ACCESSION, SAMPLE_ACCESSION, SYMBOL_SHAPE, mostly

_MONTH = "(jan|feb|m[aä]r|mrz|a[pvb]r|ma[yi]|jun|jul|aug|ago|sep|set|o[ck]t|nov|d[ei][cz])[a-z]*"
_DATE = re.compile(
    rf"(?i)\d\d?[-./ ]+{_MONTH}\.?([-./ ]+\d+)?|{_MONTH}[-./ ]+\d\d"
    r"|\d{1,4}(?P<mark>[-./])\d\d?(?P=mark)\d{1,4}([ T][\d:]+)?|\d\d?月\d\d?日"
    r"|\d[.,]\d+E\+\d+"  # A RIKEN clone such as 2310009E13, taken for a number.
)
_STYLES = re.compile(r"[A-Z][a-z]{2}\w*"), re.compile(r"[a-z]{2}\w*")  # As in mice, and in fish.
_DATE_SERIALS = range(36526, 54789)  # Days since 1900, for the years 2000 to 2049.


def find_orientation(layout: Layout, reading: Reading) -> str:
    """Return 'rows' or 'columns', by the strongest kind of evidence there is, never by shape."""
    rows, columns = layout.row_names, layout.column_names
    headings = [reading.names or "", *layout.annotations]
    # UCSC Xena writes a bare 'sample' above a column of genes.
    is_xena = headings[0].lower() == "sample"
    roles = {words.role(heading) for heading in headings[is_xena:]}

    def weigh(genes: list[str], samples: list[str], heading: str) -> tuple[int, bool]:
        """Return the strength of the evidence for one reading, and whether it suffices alone."""
        is_wanted = not set(reading.genes or ()).isdisjoint(genes)
        if is_wanted or mostly(GENE_ACCESSION, genes) or mostly(SAMPLE_ACCESSION, samples):
            return 4, True
        if heading in roles or mostly(words.SAMPLE_NAME, samples):
            return 3, True
        # Samples are often named after the gene that was knocked out, and then have a control.
        if any(map(words.KNOWN_GENE.fullmatch, genes[:2000])) and not _are_conditions(genes):
            like_genes = mostly(SYMBOL_SHAPE, genes) or mostly(words.KNOWN_GENE, genes)
            alike = any(mostly(style, genes) and mostly(style, samples) for style in _STYLES)
            is_usual = heading == "gene" or (like_genes and not alike)  # Genes are mostly rows.
            is_clear = is_usual and not mostly(SYMBOL_SHAPE, samples)
            return 3, is_clear or len(genes) >= 50 or _are_conditions(samples)
        if _are_conditions(samples):
            return 2, True
        is_numbered = mostly(re.compile(r"[Gg]\d+"), genes) and not mostly(SYMBOL_SHAPE, samples)
        return int(is_numbered), heading == "gene" and not is_xena

    weights = {"rows": weigh(rows, columns, "gene"), "columns": weigh(columns, rows, "sample")}
    side = max(weights, key=weights.__getitem__)
    doubt = (
        f"the genes could be the rows ({listing(rows, 3)}) or the columns ({listing(columns, 3)}). "
        "Pass genes_in='rows' or genes_in='columns'."
    )
    if weights["rows"][0] == weights["columns"][0]:
        raise ValueError(doubt)
    if not weights[side][1]:
        reading.warnings.append(f"Took the {side} for the genes on little evidence: {doubt}")
    return side


def _are_conditions(names: list[str]) -> bool:
    return 8 * len(list(filter(words.CONDITION.fullmatch, names[:200]))) >= len(names[:200]) > 0


def choose_genes(frame: Any, layout: Layout, reading: Reading, dates: str | None) -> Any:
    """Return the genes of a DataFrame that were asked for, or all whose names are intact."""
    frame.columns = genes = list(map(_without_number_format, frame.columns.tolist()))
    if reading.genes is not None:
        names, positions = zip(*_select(reading.genes, genes, layout), strict=True)
        return frame.iloc[:, list(positions)].copy().set_axis(list(names), axis=1)
    if dates == "keep" or not (damaged := _find_dates(genes, layout)):
        return frame
    if dates is None:
        raise ValueError(
            f"a spreadsheet turned gene names into dates or numbers: {listing(damaged)}. They "
            "cannot be restored, so pass dates='drop', dates='keep', or names= another column."
        )
    reading.left_out += damaged
    return frame.drop(columns=damaged)


def _without_number_format(gene: str) -> str:
    """Return the Entrez identifier 1634 where a program wrote it as 1634.0 or 1,634."""
    match = gene[:1].isdigit() and words.WHOLE.fullmatch(gene)
    return re.sub(r"\D", "", match[1]) if match else gene


def _find_dates(genes: list[str], layout: Layout) -> list[str]:
    """Return the names that a spreadsheet made from symbols such as SEPT2 and MARCH1."""
    # Among symbols, a bare number is a date without its format, unless it is a gene's identifier.
    numbers = [gene for gene in genes if gene.isdecimal()]
    serials = {n for n in numbers if int(n) in _DATE_SERIALS and 2 * len(numbers) < len(genes)}
    for cells in layout.annotations.values() if serials else []:
        serials -= set(map(_without_number_format, cells))
    return [gene for gene in genes if gene in serials or _DATE.fullmatch(gene)]


def _select(wanted: list[str], genes: list[str], layout: Layout) -> list[tuple[str, int]]:
    """Return the name and position of every match for the wanted genes, in their order."""
    exact, partial = defaultdict(list), defaultdict(list)
    for position, gene in enumerate(genes):
        exact[gene].append(position)
        # 'TP53|7157' and 'TP53 (7157)' answer to both parts, and Ensembl needs no version.
        for part in re.split(r"\|| \((?=\d+\)$)|\)$", re.sub(r"^(ENS\w+)\.\d+$", r"\1", gene)):
            partial[part].append(position)
    positions = partial | exact
    if not (absent := [gene for gene in wanted if gene not in positions]):
        return [(gene, position) for gene in wanted for position in positions[gene]]

    message = f"these genes are not in the table: {listing(absent, 50)}."
    for heading, names in layout.annotations.items():
        if not set(absent).isdisjoint(names):
            raise ValueError(f"{message} Column {heading!r} has some: pass names={heading!r}.")
    capitals = {gene.upper(): gene for gene in genes}
    close = [difflib.get_close_matches(gene.upper(), capitals, 1, 0.8) for gene in absent[:5]]
    if similar := [capitals[matches[0]] for matches in close if matches]:
        message += f" It has the similar {listing(similar)}."
    if dates := _find_dates(genes, layout):
        message += f" A spreadsheet turned some of its names into dates: {listing(dates)}."
    raise ValueError(f"{message} Correct genes=, or leave those out.")
