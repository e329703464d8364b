"""Every form in which a table is published or saved gives the frame of the clean file."""

import bz2
import contextlib
import csv
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from memsolve.networks import read_expression

GENES = ["ULK1", "ATG5", "INS", "SEPT2", "BECN1"]
ENTREZ = ["8408", "9474", "3630", "4735", "8678"]
SAMPLES = ["liver-1", "liver-2", "lung-1", "lung-2"]
VALUES = [
    [1520.25, 3.5, 0.0, 12.0],
    [7.125, 45210.0, 1.75, -2.5],
    [0.0, 0.0, 1234567.5, 0.001],
    [88.0, 91.5, 64.25, 70.0],
    [5.0, 1000.0, 999.0, 6.5],
]
EXPECTED = pd.DataFrame(
    np.transpose(VALUES), pd.Index(SAMPLES, name="sample"), pd.Index(GENES, name="gene")
)


def table(number=str):
    rows = [[gene, *map(number, values)] for gene, values in zip(GENES, VALUES, strict=True)]
    return [["gene", *SAMPLES], *rows]


def with_column(position, heading, cells, rows=None):
    pairs = zip(rows or table(), [heading, *cells], strict=True)
    return [[*row[:position], cell, *row[position:]] for row, cell in pairs]


def with_row(position, cells, rows=None):
    rows = rows or table()
    return [*rows[:position], cells, *rows[position:]]


def with_corner(corner, rows=None):
    header, *rest = rows or table()
    return [[corner, *header[1:]], *rest]


def transposed(rows):
    return [list(row) for row in zip(*rows, strict=True)]


def as_text(rows, separator="\t", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n", **options).writerows(rows)
    return text.getvalue()


def as_workbook(rows):
    def typed(cell):
        try:
            return float(cell)
        except ValueError:
            return cell or None

    workbook, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        workbook.active.append([typed(cell) for cell in row])
    workbook.save(content)
    return content.getvalue()


def as_zip(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("table.tsv", content)
    return packed.getvalue()


DESCRIPTIONS = ["kinase, 1; a", 'the 5" one', "two\nlines", "2", ""]
IN_COLUMNS = with_corner("sample_id", transposed(table()))
LAYOUTS = {
    "clean": table(),
    "samples in rows": IN_COLUMNS,
    "samples in rows, bare corner": with_corner("sample", IN_COLUMNS),
    "genes in rows under 'sample', as Xena has them": with_corner("sample"),
    "empty corner": with_corner(""),
    "row numbers from pandas": with_column(0, "", "01234"),
    "Entrez after the symbol": with_column(1, "Entrez_Gene_Id", ENTREZ),
    "Entrez before the symbol": with_column(0, "GeneID", ENTREZ),
    "Entrez last": with_column(5, "NCBI gene ID", ENTREZ),
    "Entrez among the values": with_column(3, "entrezgene", ENTREZ),
    "Ensembl before the symbol": with_column(
        0, "gene_id", [f"ENSG0000000{id_}" for id_ in ENTREZ], with_corner("gene_name")
    ),
    "description": with_column(1, "Description", DESCRIPTIONS),
    "description headed as a name": with_column(1, "Gene name", ["a kinase"] * 5),
    "featureCounts": with_column(1, "Chr", "12X45", with_column(1, "Length", ENTREZ)),
    "unknown text column": with_column(5, "Checked by", ["Ana"] * 5),
    "covariate": with_column(1, "Age (years)", ["61", "47", "55", "70"], IN_COLUMNS),
    "Entrez row": with_row(1, ["Entrez", *ENTREZ], IN_COLUMNS),
    "Entrez row last": [*IN_COLUMNS, ["Entrez ID", *ENTREZ]],
    "tissue": with_column(0, "tissue", "aabb", IN_COLUMNS),
    "batches last": [*table(), ["batch", "1", "1", "2", "2"]],
    "unlabelled Entrez row": with_row(1, ["", *ENTREZ], IN_COLUMNS),
    "second header": with_row(1, ["gene_id", *["normalized_count"] * 4], with_corner("Hybrid REF")),
    "units": with_row(1, ["", *["TPM"] * 4]),
    "numeric batches": with_row(1, ["batch", "1", "1", "2", "2"]),
    "groups above": with_row(0, ["", "liver", "liver", "lung", "lung"]),
    "numeric batches above": with_row(0, ["batch", "1", "1", "2", "2"]),
    "summary columns": with_column(5, "Mean", "12345", with_column(5, "SD", "12345")),
    "merged groups above": with_row(0, ["", "liver", "", "lung", ""]),
    "title": [["Expression, all tissues; 2024"], [], *table()],
    "export details": [["Exported", "2024"], ["Rows", "5"], *table()],
    "comments": [["# made by a, b; c"], ["#", "1", "2"], *with_row(3, ["# again"])],
    "commented header": with_corner("#gene"),
    "GEO series matrix": [["!Sample_title", *"abcd"], *with_corner("ID_REF"), ["!table_end"]],
    "empty rows": [[], *with_row(3, [""] * 5), [" "], [""] * 5],
    "empty first column": with_column(0, "", [""] * 5),
    "empty last column": with_column(5, "", [""] * 5),
    "separator after the values only": [table()[0], *with_column(5, "", [""] * 5)[1:]],
    "stray spaces": [[f" {cell}\u00a0 " for cell in row] for row in table()],
    "totals": [*table(), ["Total", "1", "2", "3", "4"], ["__no_feature", "1", "2", "3", "4"]],
    "footnote": [*table(), [], ["Source: a lab"]],
    "GCT 1.2": [["#1.2"], ["5", "4"], *with_column(1, "Description", ENTREZ, with_corner("Name"))],
    "GCT 1.3": [
        ["#1.3"],
        ["5", "4", "1", "1"],
        *with_row(1, ["dose", "na", "1", "2", "3", "4"], with_column(1, "pr_rank", ENTREZ)),
    ],
}
FORMATS = {
    "tabs": lambda rows: as_text(rows).encode(),
    "commas": lambda rows: as_text(rows, ",").encode(),
    "semicolons": lambda rows: as_text(rows, ";").encode(),
    "quoted": lambda rows: as_text(rows, ",", quoting=csv.QUOTE_ALL).encode(),
    "workbook": as_workbook,
}


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout, form):
    drops_numbers = re.search("covariate|batches( last)?$|unlabelled|summary|totals", layout)
    with pytest.warns(UserWarning, match="Left out") if drops_numbers else contextlib.nullcontext():
        frame = read(FORMATS[form](LAYOUTS[layout]))
    pd.testing.assert_frame_equal(frame, EXPECTED, check_exact=True)


TEXT = as_text(with_column(1, "Description", ["protéine à 5 µM"] * 5))
SAVED = {
    **{
        name: TEXT.encode(name)
        for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
    },
    "cp1251": TEXT.replace("protéine à", "белок").encode("cp1251"),
    "Windows line ends": TEXT.replace("\n", "\r\n").encode(),
    "old Mac line ends": TEXT.replace("\n", "\r").encode(),
    "mixed line ends": TEXT.replace("\n", "\r", 2).replace("\n", "\r\n", 2).encode(),
    "no last line end": TEXT.rstrip().encode(),
    "stray quotes": TEXT.replace("protéine", '"protéine').encode(),
    "separator declared": b"sep=;\n" + as_text(table(), ";").encode(),
    "spaces between cells": as_text(table(), " ").replace(" ", "  ").encode(),
    "header one short, as R writes it": as_text([SAMPLES, *table()[1:]]),
    "row numbers from R": as_text([table()[0], *with_column(0, "", "12345")[1:]]),
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zip": as_zip(TEXT),
}


@pytest.mark.parametrize("form", SAVED)
def test_ways_of_saving(read, form):
    pd.testing.assert_frame_equal(read(SAVED[form]), EXPECTED, check_exact=True)


@pytest.mark.parametrize("separator", "\t;,")
@pytest.mark.parametrize("marks", [".", ",", ".,", ",.", ", ", ",\u202f", ".'"])
def test_decimal_and_thousands_marks(read, separator, marks):
    translation = {ord("."): marks[0], ord(","): marks[1:]}
    rows = table(lambda value: f"{value:,}".removesuffix(".0").translate(translation))
    pd.testing.assert_frame_equal(read(as_text(rows, separator)), EXPECTED, check_exact=True)


@pytest.mark.parametrize("spelling", ["", "NA", " NA ", "NaN", "n/a", "#N/A", "null", "-"])
@pytest.mark.parametrize(("gene", "sample"), [(0, 0), (2, 1), (4, 3)])
def test_missing_values(read, spelling, gene, sample):
    rows, expected = table(), EXPECTED.copy()
    rows[gene + 1][sample + 1] = spelling
    expected.iloc[sample, gene] = np.nan
    pd.testing.assert_frame_equal(read(as_text(rows)), expected)


def test_a_gene_and_a_sample_without_any_value_are_kept(read):
    frame = read("gene,a,b,c\nULK1,NA,NA,NA\nATG5,1,,2\nINS,3,,4\n")
    np.testing.assert_array_equal(frame, [[np.nan, 1, 3], [np.nan] * 3, [np.nan, 2, 4]])


def test_numbers_as_names_stay_names(read):
    frame = read("sample_id\t1634\t56954\t007\nx\t1.5\t2\t3\ny\t4\t5\t6\n")
    assert frame.to_dict("list") == {"1634": [1.5, 4], "56954": [2, 5], "007": [3, 6]}
    frame = read("gene,1,2,3\nULK1,10,20,30\nATG5,40,50,60\n")
    assert frame.index.tolist() == ["1", "2", "3"]


@pytest.mark.parametrize("written", ["1634.0", "1,634", "1.634", "1 634", "1,634.00"])
def test_identifiers_lose_their_number_format(read, written):
    assert read(f"Entrez\ta\tb\n{written}\t1\t2\n").columns.tolist() == ["1634"]


def test_names_that_look_like_something_else(read):
    genes = ["NA", "nan", "MARCH1", "Oct-4", "IDS", "SET", "MAX", "ID1", "GC"]
    text = as_text([["sample_id", *genes], ["#1", *"123456789"], ["#2", *"987654321"]])
    frame = read(text)
    assert (frame.columns.tolist(), frame.index.tolist()) == (genes, ["#1", "#2"])


def test_an_empty_symbol_gives_way_to_the_identifier(read):
    frame = read("Hugo_Symbol,Entrez_Gene_Id,a,b\n,45123,1,2\nULK1,8408,3,4\nINS,3630,5,6\n")
    assert frame.columns.tolist() == ["45123", "ULK1", "INS"]


def test_what_was_left_out_is_recorded(read):
    rows = [*with_column(1, "Entrez", ENTREZ), ["Total", "", "1", "2", "3", "4"]]
    with pytest.warns(UserWarning, match="Left out 'Total'"):
        frame = read(as_text(rows))
    assert frame.attrs["left_out"] == ["Entrez", "Total"]
    read_as = {"genes_in": "rows", "names": "gene", "header_line": 1, "decimal": ".", "sheet": None}
    assert frame.attrs["read_as"] == read_as


def test_a_table_of_several_blocks_agrees_with_pandas(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.lognormal(3, 2, (1500, 300)).round(3)
    values[rng.random(values.shape) < 0.01] = np.nan
    path = tmp_path / "large.tsv"
    pd.DataFrame(values).rename_axis("gene").add_prefix("g", axis=0).to_csv(path, sep="\t")
    expected = pd.read_csv(path, sep="\t", index_col=0).T
    pd.testing.assert_frame_equal(read_expression(path), expected, check_names=False)


@settings(max_examples=60, deadline=None, database=None)
@given(
    st.integers(1, 6).flatmap(
        lambda width: st.lists(
            st.lists(st.floats(-1e9, 1e9), min_size=width, max_size=width), min_size=1, max_size=6
        )
    ),
    st.sampled_from([("\t", "."), (",", "."), (";", ",")]),
    st.booleans(),
)
def test_round_trip_through_pandas(tmp_path_factory, values, marks, transpose):
    frame = pd.DataFrame(values).add_prefix("ATG", axis=1).add_prefix("p", axis=0)
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    (frame.T if transpose else frame).to_csv(path, sep=marks[0], decimal=marks[1])
    pd.testing.assert_frame_equal(read_expression(path), frame, check_names=False, rtol=1e-12)
