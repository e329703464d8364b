"""What the words in an expression table mean."""

import re
from collections.abc import Iterable

MISSING = frozenset(
    spelling
    for word in [
        "",
        "-",
        "--",
        ".",
        "NA",
        "N/A",
        "#N/A",
        "<NA>",
        "NaN",
        "null",
        "None",
        "n.d.",
        "ND",
    ]
    for spelling in [word, word.lower(), word.upper()]
)

_NUMBER = re.compile(
    r"[-+−]?(\d+([.,．'’ \u00a0\u202f]\d+)*[.,]?|[.,]\d+)([eE][-+−]?\d+)?|[-+]?inf(inity)?",
    re.IGNORECASE,
)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|#{3,}(?=[\t,;] *[-\d]))")
# '#1' is how samples are often numbered.
_COMMENT = re.compile(r"\s*(#(?!\d+([\t,; ]|$))|!|```)")

# Headings are compared in lower case without spaces or punctuation. They must not match a gene,
# since genes may be the columns: hence no 'set', 'max', 'ids' or 'gc'.
_SYMBOL_WORDS = "hugo|hgnc|symbols?"
_GENE_WORDS = (
    f"{_SYMBOL_WORDS}|genes?|entrez|ensembl|ensg|refseq|unigene|uniprot|transcripts?|probes?"
    "|probeset|features?|locus|locuslink|orf|idref|compositeelement|tracking|target(?=id)|mirna"
)
_SAMPLE_WORDS = "samples?|patients?|subjects?|donors?|specimen|barcode|cellline|case(?=id)"
_NEUTRAL_WORDS = "id|identifier|names?|accession|index|rownames|hybridization|unnamed0"
_QUALIFIERS = "ncbi|official|approved|external|short|stable|version|number|no|nr|ref|affy|mgi|ids"


def _heading(words: str) -> re.Pattern[str]:
    filler = f"(?:{_QUALIFIERS}|{_NEUTRAL_WORDS})"
    return re.compile(f"{filler}*(?:{words})(?:{words}|{filler})*")


_GENE_HEADING = _heading(_GENE_WORDS)
_SAMPLE_HEADING = _heading(_SAMPLE_WORDS)
_NEUTRAL_HEADING = _heading(_NEUTRAL_WORDS)
_SUMMARY = re.compile(
    r"(grand|row|column)?(totals?|sum|mean|average|median|stdd?ev|variance)|gesamt|summe"
)
_ANNOTATION = re.compile(
    r"(gene|transcript|effective|eff|exon|sample)?"
    r"(description|desc|title|alias|synonyms?|chr|chrom|chromosome|cytoband|start|end|stop|strand"
    r"|length|width|type|biotype|notes?|comments?|units?)(name|position|pos|bp)?"
    r"|[ge]weight|row|basemean|log2foldchange|logfc|pvalue|pval|padj|fdr"
)
_SAMPLE_TRAIT = re.compile(
    r"(tissue|cancer|tumou?r|cell|disease)type|(sample|tumou?r)?(batch|group|class|label|condition"
    r"|treatment|dose|replicate|tissue|age|sex|gender|stage|grade|status|purity|time|timepoint)"
)
_PUNCTUATION = re.compile(r"[\W_]+")
_UNIT = re.compile(r" *[(\[]\D*[)\]]$")
_EXACT_SUMMARY = re.compile(r"SD|__[a-z_]+|N_(unmapped|multimapping|noFeature|ambiguous)")

SAMPLE_ACCESSION = re.compile(
    r"(TCGA|GTEX|TARGET)[-._]\w+[-._].+|(GSM|[SED]R[RSX]|SAM[NED]A?|ACH-)\d{3,}.*"
)
GENE_ACCESSION = re.compile(
    r"ENS[A-Z]*[GT]\d{6,}.*|.+_at|ILMN_\d+|[NX][MR]_\d+.*|FBgn\d+|WBGene\d+|AT[1-5]G\d{5}"
    r"|[\w?.-]+\|\d+"
)
SAMPLE_NAME = re.compile(
    r"(?i:sample|patient|subject|donor|mouse|tumou?r|normal|control|ctrl|treated|case|rep)"
    r"[ ._#-]?([A-Z]|\d.*)|[Ss][._-]?\d+"
)
GENE_NAME = re.compile(r"gene[ ._-]?(\d+|[a-z])|g\d+", re.IGNORECASE)
# Large families and much-studied genes: nearly every list of symbols has one of them.
KNOWN_SYMBOL = re.compile(
    r"(ATG|ZNF|SLC|RP[LS]|COL|CYP|TMEM|FAM|LINC|CCDC|KRT|IFNA|CDKN?|CCN[A-E]|MAPK|PIK3[CR]|ULK|BRCA"
    r"|CXCL|CCL|HOX[A-D]|NDUF[ABSV]|PSM[A-D]|PPP|CASP|MMP|STAT|SOX|WNT|FGFR?|RAB|USP)\d\w*"
    r"|A1BG|A2M|ACTB|AKT1|BECN1|EGFR|GAPDH|KRAS|MYC|PTEN|TP53|TSPAN6|XKR4",
    re.IGNORECASE,
)
_ANY_SYMBOL = re.compile(r"[A-Z]+\d[A-Z\d]*")

_MONTH = "(jan|feb|m[aä]r|mrz|a[pvb]r|ma[yi]|jun|jul|aug|ago|sep|set|o[ck]t|nov|d[ei][cz])[a-z]*"
_DATE = re.compile(
    rf"\d\d?[-./ ]+{_MONTH}\.?([-./ ]+\d+)?|{_MONTH}[-./ ]+\d\d"
    r"|\d{1,4}(?P<mark>[-./])\d\d?(?P=mark)\d{1,4}([ T][\d:]+)?|\d\d?月\d\d?日"
    r"|\d[.,]\d+E\+\d+",  # A RIKEN clone such as 2310009E13, taken for a number.
    re.IGNORECASE,
)


def is_number(cell: str) -> bool:
    """Whether the cell is a number in any notation."""
    return _NUMBER.fullmatch(cell.strip()) is not None


def is_spreadsheet_error(cell: str) -> bool:
    return _SPREADSHEET_ERROR.match(cell) is not None


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None and not is_spreadsheet_error(line)


def is_gene_or_sample(name: str) -> bool:
    patterns = [KNOWN_SYMBOL, GENE_NAME, GENE_ACCESSION, SAMPLE_ACCESSION, _ANY_SYMBOL]
    return any(pattern.fullmatch(name) for pattern in patterns)


def is_date(name: str) -> bool:
    return _DATE.fullmatch(name) is not None


def plain(heading: str) -> str:
    """Return a heading in lower case, without spaces or punctuation."""
    return (heading if heading.isalnum() else _PUNCTUATION.sub("", heading)).lower()


def possible_headings(names: Iterable[str]) -> list[str]:
    """Return the names that are worth a closer look. Most genes and samples end in a digit."""
    return [name for name in names if not name[-1:].isdigit()]


def names_symbols(heading: str) -> bool:
    return names_genes(heading) and re.search("symbol|hugo", plain(heading)) is not None


def names_genes(heading: str) -> bool:
    return _GENE_HEADING.fullmatch(plain(heading)) is not None


def names_samples(heading: str) -> bool:
    return _SAMPLE_HEADING.fullmatch(plain(heading)) is not None


def is_identifier(heading: str) -> bool:
    """Whether a row or column with this heading holds names or identifiers."""
    ends_in_id = re.search(r"(?i:[\W_]id)$|[a-z]I[Dd]$", heading)
    neutral = _NEUTRAL_HEADING.fullmatch(plain(heading))
    return bool(ends_in_id or neutral) or names_genes(heading) or names_samples(heading)


def is_summary(heading: str) -> bool:
    """Whether this heads totals, or the counters that HTSeq and STAR list among the genes."""
    return bool(_SUMMARY.fullmatch(plain(heading)) or _EXACT_SUMMARY.fullmatch(heading))


def is_annotation(heading: str) -> bool:
    """Whether a row or column with this heading holds anything but expression values."""
    bare = _without_unit(heading)
    return bool(_ANNOTATION.fullmatch(plain(bare))) or is_identifier(bare) or is_summary(heading)


def is_sample_trait(heading: str) -> bool:
    """Whether this is a word like 'age' or 'treatment': never a gene, but possibly a sample."""
    return _SAMPLE_TRAIT.fullmatch(plain(_without_unit(heading))) is not None


def _without_unit(heading: str) -> str:
    return _UNIT.sub("", heading)
