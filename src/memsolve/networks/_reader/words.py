"""What the words in a table suggest. The steps that use them also weigh structure and values."""

import functools
import re
import unicodedata

_BLANK = "|-|--|---|.|NA|N/A|#N/A|<NA>|NaN|null|None"
_UNMEASURED = "n.d.|ND|Undetermined|Undetected|No Ct|No Cq"
#: What stands for a name that is not there, and for a value that is not there.
NO_NAME = frozenset(f"{_BLANK}|{_BLANK.lower()}|{_BLANK.upper()}".split("|"))
MISSING = NO_NAME.union(f"{_UNMEASURED}|{_UNMEASURED.lower()}|{_UNMEASURED.upper()}".split("|"))
_DIGITS = r"\d+([.,．'’ \xa0\u202f]\d+)*[.,]?|[.,]\d+"
_NUMBER = re.compile(rf"(?i)[-+−]?(({_DIGITS})(e[-+−]?\d+)?|inf(inity)?)")
#: A whole number, as a spreadsheet may format an identifier.
WHOLE = re.compile(r"([1-9]\d{0,2}(?:[,. ']\d{3})+|\d+)(?:[.,]00?)?")
#: A line that is no candidate for a header or values. '#12-1,2.5' is a row of values.
COMMENT = re.compile(r"\s*(!|```|#(?![\w.-]+[\t,; ].*\d\W*$))")

# Headings are compared in lower case, without unit, spaces or punctuation.
_ID = "id|identifier|names?|accession|index|rownames|hybridization|unnamed0|(?<=.)ids"
_FILLER = f"{_ID}|ncbi|official|approved|external|short|stable|version|number|n[or]|ref|affy|mgi"
_GENE = (
    "hugo|hgnc|symbols?|genes?|entrez|ensembl|ensg|refseq|unigene|uniprot|transcripts?|probes?"
    "|probeset|features?|locus|locuslink|orf|idref|compositeelement|tracking|target(?=id)|mirna"
)
_SAMPLE = "samples?|patients?|subjects?|donors?|specimen|barcode|cellline|case(?=id)|mouse|animal"
_ROLES = {
    "gene": f"({_FILLER})*({_GENE})({_GENE}|{_FILLER})*",
    "sample": f"({_FILLER})*({_SAMPLE})({_SAMPLE}|{_FILLER})*",
    "id": f"({_FILLER})*({_ID})({_FILLER})*",
    "annotation": "(gene|transcript|effective|eff|exon|sample)?(description|desc|title|alias"
    "|synonyms?|chr|chrom|chromosome|cytoband|strand|length|width|type|biotype|notes?|comments?"
    "|units?)(name|position|pos|bp)?",
    "position": "(gene|transcript|exon)?(start|end|stop)(position|pos|bp)?",
    "trait": "(tissue|cancer|tumou?r|cell|disease)type|(sample|tumou?r)?(batch|group|class|label"
    "|condition|treatment|dose|replicate|tissue|age|sex|gender|stage|grade|status|purity|time"
    "|timepoint)",
    "statistic": "(grand|row|column|base)?(mean|average|median|stdd?ev|variance)|[ge]weight"
    "|(grand|row|column)(totals?|sum)|total(counts?|reads)|aveexpr|logcpm|gccontent|coverage",
    "total": "totals?|sum|gesamt|summe",
    "abbreviation": "sd|se|sem|std|cv|var|min|max|stat|gc|score|rank|fc|ratio",  # Or real names.
}
# These count as part of a longer heading too.
_PARTS = {
    "statistic": "[pq].?val(ue)?s?|p.?adj|fdr|lfcse|log.?2?.?fc|(log2?)?fold.?change|conf.(lo|hi)",
    "average": "mean|avg|average|median",
    "spread": "sd|sem|stdd?ev|total|sum",
}
_ROLE = re.compile("|".join(f"(?P<{role}>{words})" for role, words in _ROLES.items()))
_PART = re.compile("|".join(rf"\b(?P<{role}>{words})\b" for role, words in _PARTS.items()))
_NUMBERED = re.compile(r"(?![Ll]og|LOG)[A-Za-z]*+\d[A-Za-z\d]*+(\.\d+)?")
IDENTIFIERS = ("gene", "sample", "id")

GENE_ACCESSION = re.compile(
    r"ENS[A-Z]*[GT]\d{6,}.*|.+_at|ILMN_\d+|[NX][MR]_\d+.*|FBgn\d+|WBGene\d+|AT[1-5]G\d{5}"
    r"|[\w?.-]+\|\d+|A_\d\d_P\d+"
)
SAMPLE_ACCESSION = re.compile(
    r"(TCGA|GTEX|TARGET)[-._]\w+[-._].+|(GSM|[SED]R[RSX]|SAM[NED]A?|ACH-)\d{3,}.*"
)
SAMPLE_NAME = re.compile(
    r"(?i:sample|patient|subject|donor|mouse|tumou?r|normal|control|ctrl|treated|case|rep)"
    r"[ ._#-]?([A-Z]|\d.*)|[Ss][._-]?\d+"
)
CONDITION = re.compile(
    r"(?!W[Tt]1$|CTRL$)"  # Those are genes.
    r"(?i:(.*[\W_\d])?(wt|ko|kd|oe|ctrl|control|mock|vehicle|dmso|(un)?treated)([\W_\d].*)?)"
)
# Large families and much-studied genes: nearly every list of symbols has one of them.
KNOWN_GENE = re.compile(
    r"(?i)(ATG|ZNF|SLC|RP[LS]|COL(?!0)|CYP|TMEM|FAM|LINC|CCDC|KRT|IFNA|CDKN?|CCN[A-E]|MAPK|PIK3[CR]"
    r"|ULK|BRCA|CXCL|CCL|HOX[A-D]|NDUF[ABSV]|PSM[A-D]|PPP|CASP|MMP|STAT|SOX|WNT|FGFR?|RAB|USP)"
    r"\d[A-Z\d]*|A1BG|A2M|ACTB|AKT1|BECN1|EGFR|GAPDH|KRAS|MYC|PTEN|TP53|TSPAN6|XKR4"
    r"|gene[ ._-]?(\d+|[a-z])"
)
SYMBOL_SHAPE = re.compile(r"[A-Z]{2}[A-Z\d-]*|[A-Z][a-z]+\d[a-z\d]*|[A-Z][a-z]{2}")
#: Probes and database records are numbered with more digits than symbols are.
SERIAL_NUMBER = re.compile(r".*\d{4}.*|\d+|.+_at")
SYMBOL = re.compile(rf"(?!.*\d{{4}})({SYMBOL_SHAPE.pattern}|[A-Z][a-z]{{3,4}}|[A-Z]\d[A-Z\d]+)")


def is_number(cell: str) -> bool:
    """Whether the cell is a number in any notation."""
    return _NUMBER.fullmatch(cell.strip()) is not None


def is_name(name: str) -> bool:
    """Whether this is unmistakably the name of one gene or sample, and not a heading."""
    patterns = KNOWN_GENE, GENE_ACCESSION, SAMPLE_ACCESSION, r"\S{0,40}[^\W\d]\S{0,40}\d[A-Z]*"
    return any(re.fullmatch(pattern, name) for pattern in patterns)


def mostly(pattern: re.Pattern[str], names: list[str]) -> bool:
    some = names[:: max(1, len(names) // 100)]
    return 2 * sum(bool(pattern.fullmatch(name)) for name in some) > len(some)


@functools.lru_cache(2**16)
def role(heading: str) -> str:
    """Return what a heading says of its row or column: mostly a key of `_ROLES` or `_PARTS`."""
    if _NUMBERED.fullmatch(heading):  # As most genes and samples are.
        return ""
    if re.fullmatch("__[a-z_]+|N_(unmapped|multimapping|noFeature|ambiguous)", heading):
        return "statistic"  # The counters of HTSeq and STAR.
    if heading[:1] in ("#", "!"):
        return "comment" if heading[1:2] == " " else role(heading[1:]) or "hash"
    words = re.sub(r"[\W_]+", " ", re.sub(r"[(\[](?![A-Z].$|fold)\D*[)\]]$", "", heading)).lower()
    match = _ROLE.fullmatch(words.replace(" ", "")) or _PART.search(words)
    if match and not (match.lastgroup == "spread" and heading[-1].isdigit()):
        return str(match.lastgroup)
    return "id" if re.search(r"(?i:[\W_]id)$|[a-z]I[Dd]$", heading) else ""


def tidy(name: str) -> str:
    """Return a name without the differences that cannot be seen on a screen."""
    if name.isascii() and name.isprintable() and " " not in name and '"' not in name:
        return name
    name = re.sub(r'^="(.*)"$', r"\1", name)  # Keeps a spreadsheet from making a date.
    name = re.sub("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]", "", name)
    return unicodedata.normalize("NFC", " ".join(name.split()))
