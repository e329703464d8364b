"""Ambiguous files name the argument that settles them, and damaged ones name the fault."""

import datetime
import gzip
import io

import openpyxl
import pytest

from memsolve.networks import read_expression

CLEAN = "Symbol,Entrez,a,b\nULK1,8408,1.5,2\nATG5,9474,3,4\nINS,3630,5,6\n"
ROWS = [line.split(",") for line in CLEAN.split()]
SUSPECT = "gene,Code,t1,t2\nULK1,8408,1,2\nATG5,9474,3,4\nINS,3630,5,6\nMYC,4609,7,8\n"
COUNTS = "gene,v2,t1,t2\n" + "".join(f"G{n},{900 - n},{n}0,{n}1\n" for n in range(1, 30))
DATED = "gene,Entrez,a,b\nULK1,8408,1,2\n{},4735,3,4\nINS,3630,5,6\n"
MEASURES = "REF,a,a,b,b\ngene,count,tpm,count,tpm\nULK1,1,0.5,2,0.25\nINS,3,0.1,4,0.2\n"


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


TWO_SHEETS = workbook(
    normal=[["gene", "a", "b"], ["ULK1", 1, 2], ["INS", 3, 4]],
    tumour=[["gene", "a", "b"], ["ULK1", 5, 6], ["INS", 7, 8]],
)


@pytest.mark.parametrize(
    ("content", "options", "gene", "values"),
    [
        (",a,b\nx,1,2\ny,3,4\n", {"genes_in": "rows"}, "x", [1, 2]),
        (",a,b\nx,1,2\ny,3,4\n", {"genes_in": "columns"}, "a", [1, 3]),
        ("sample,a,b\nx,1,2\ny,3,4\n", {"genes_in": "rows"}, "x", [1, 2]),
        ("gene,ULK1,INS\nx,1,2\ny,3,4\n", {"genes_in": "columns"}, "INS", [2, 4]),
        ("gene\ta\tb\nULK1\t1,234\t5\n", {"decimal": "."}, "ULK1", [1234, 5]),
        ("gene\ta\tb\nULK1\t1,234\t5\n", {"decimal": ","}, "ULK1", [1.234, 5]),
        ("gene;a;b\nULK1;1.234;5\n", {"decimal": ","}, "ULK1", [1234, 5]),
        (DATED.format("2-Sep"), {"dates": "keep"}, "2-Sep", [3, 4]),
        (DATED.format("2-Sep"), {"names": "Entrez"}, "4735", [3, 4]),
        (SUSPECT, {"ignore": ["Code"]}, "ULK1", [1, 2]),
        (SUSPECT, {"ignore": []}, "ULK1", [8408, 1, 2]),
        ("gene,Control,Treatment\nULK1,1,2\nINS,3,4\n", {"ignore": []}, "INS", [3, 4]),
        (
            "gene,EGID,a,b\nULK1,84,1,2\nINS,36,3,4\nMYC,46,5,6\n",
            {"ignore": ["EGID"]},
            "INS",
            [3, 4],
        ),
        (
            "gene,X,a,b\nULK1,84,.5,2.5\nINS,NA,3,4\nA,46,5,6\nB,9,7,8\n",
            {"ignore": ["X"]},
            "INS",
            [3, 4],
        ),
        ("X,ULK1,INS\n1,5,2\n2,3,4\n3,3,9\n", {"ignore": ["X"]}, "INS", [2, 4, 9]),
        (COUNTS, {"ignore": ["v2"]}, "G3", [30, 31]),
        (MEASURES, {"ignore": ["tpm"]}, "INS", [3, 4]),
        ("gene,a,call,b\nULK1,1,P,2\nINS,3,A,4\n", {"ignore": ["call"]}, "INS", [3, 4]),
        (",x,y\n,a,b\nULK1,1,2\nINS,3,4\n", {"header_line": 2}, "INS", [3, 4]),
        ("hours,0.5,1\nULK1,1,2\nINS,3,4\n", {"header_line": 1}, "INS", [3, 4]),
        ("gene,a,b\nген,1,2\n".encode("cp1251"), {"encoding": "cp1251"}, "ген", [1, 2]),
        (TWO_SHEETS, {"sheet": "tumour"}, "INS", [7, 8]),
        (TWO_SHEETS, {"sheet": 1}, "INS", [3, 4]),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_the_argument_that_the_error_names_settles_it(read, content, options, gene, values):
    (argument,) = options
    with pytest.raises(ValueError, match=f"{argument}="):
        read(content)
    assert read(content, **options)[gene].tolist() == values


@pytest.mark.parametrize(
    "date",
    ["2-Sep", "Sep-02", "02. Sep", "01. Mrz", "9/2/2024", "02.09.2024", "45537", "2.31E+13"],
)
def test_dates(read, date):
    with pytest.raises(ValueError, match="into dates") as error:
        read(DATED.format(date))
    assert date in str(error.value)
    assert read(DATED.format(date), dates="drop").columns.tolist() == ["ULK1", "INS"]
    assert read(DATED.format(date), genes=["INS"]).columns.tolist() == ["INS"]


def test_a_date_cell_in_a_workbook(read):
    rows = [["gene", "a", "b"], ["ULK1", 1, 2], [datetime.datetime(2024, 9, 2), 3, 4]]
    with pytest.raises(ValueError, match="into dates or numbers: '2024-09-02'"):
        read(workbook(data=rows))


def test_the_sheet_with_the_table_is_found(read):
    rows = [["gene", "a", "b"], ["ULK1", 1.234, 2], ["INS", 3, 4]]
    content = workbook(notes=[["See the next sheet"]], data=rows)
    assert read(content)["ULK1"].tolist() == [1.234, 2]
    assert read(content, decimal=",")["ULK1"].tolist() == [1.234, 2]


def test_a_guessed_code_page_that_shows_in_a_name_is_announced(read):
    content = "gene,Zoë,b\nULK1,1,2\n".encode("cp1252")
    with pytest.warns(UnicodeWarning, match="'Zoë'.*encoding=") as caught:
        assert read(content).index.tolist() == ["Zoë", "b"]
    assert caught[0].filename.endswith("conftest.py")
    assert read(content, encoding="cp1252").index.tolist() == ["Zoë", "b"]


def test_accessions_outrank_a_corner_that_was_transposed_along(read):
    frame = read("Hugo_Symbol,x,y\nTCGA-AB-0001-01,1,2\nTCGA-AB-0002-01,3,4\n")
    assert frame.columns.tolist() == ["x", "y"]


def test_selection_keeps_the_order_asked_for(read):
    frame = read(CLEAN, genes=iter(["INS", "ULK1"]))
    assert list(frame.to_dict("list").items()) == [("INS", [5, 6]), ("ULK1", [1.5, 2])]
    assert read(CLEAN, genes=[9474], names="Entrez")["9474"].tolist() == [3, 4]


def test_selection_settles_the_orientation(read):
    assert read(",a,b\nx,1,2\ny,3,4\n", genes=["b"])["b"].tolist() == [2, 4]


def test_selection_sees_through_versions_and_joined_names(read):
    text = "gene,a,b\nTP53|7157,1,2\nENSG00000177169.9,3,4\nINS (3630),5,6\n"
    frame = read(text, genes=["TP53", "ENSG00000177169", "INS"])
    assert frame.to_dict("list") == {"TP53": [1, 2], "ENSG00000177169": [3, 4], "INS": [5, 6]}


def test_a_repeated_gene_keeps_both_columns(read):
    frame = read("gene,a,b\nULK1,1,2\nULK1,3,4\nINS,5,6\n", genes=["ULK1"])
    assert frame.to_numpy().tolist() == [[1, 3], [2, 4]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN, {"genes": ["INS", "FOO", "ulk1"]}, "not in the table: 'FOO', 'ulk1'.*'ULK1'"),
        (CLEAN, {"genes": ["8408"]}, "names='Entrez'"),
        (DATED.format("2-Sep"), {"genes": ["SEPT2"]}, "'SEPT2'.*into dates: '2-Sep'"),
        (CLEAN, {"genes": []}, "genes is empty"),
        (CLEAN, {"names": "Hugo"}, "'Hugo' is not a column"),
        (CLEAN, {"ignore": ["c"]}, "'c', which is no row or column"),
        (CLEAN, {"genes_in": "cols"}, "'rows' or 'columns'"),
        (CLEAN, {"sheet": "a"}, "not an Excel workbook"),
        (CLEAN, {"header_line": 0}, "counts lines from 1"),
        (CLEAN, {"encoding": "utf-32"}, "not valid utf-32"),
        (CLEAN, {"encoding": "ansi-1"}, "unknown encoding"),
        (TWO_SHEETS, {"sheet": "liver"}, "no sheet 'liver'.*'normal', 'tumour'"),
        (CLEAN.replace(",3,", ",about 3,"), {}, "'about 3' on line 3, column 'a'"),
        (CLEAN.replace(",3,", ",1_0,"), {}, "'1_0' on line 3"),
        (CLEAN.replace(",3,", ",True,"), {}, "'True' on line 3"),
        (CLEAN.replace("1.5,2", "#DIV/0!,#DIV/0!"), {}, "'#DIV/0!' on line 2"),
        (CLEAN.replace("1.5,2", "<1,<1"), {}, "'<1' on line 2"),
        (CLEAN.replace(",3,", ',"3,5",'), {}, "'3,5' on line 3.*decimal="),
        (CLEAN.replace(",3,", ",3,5,"), {}, "line 3 has something in column 5"),
        (CLEAN.replace(",3,", ","), {}, "line 3 has 3 cells"),
        (CLEAN[:-10], {}, "line 4 has 1 cells.*cut short"),
        (CLEAN.replace("ATG5,9474", ","), {}, "line 3 has values but no name"),
        ("gene,a,b\nULK1,1,2\n#NAME?,3,4\n", {}, "line 3 has values but no name"),
        ("gene,a,b\nULK1,1.5,2,3\nINS,4.5,5,6\n", {}, "no heading"),
        ("gene,a,b\nULK1,1,2,3\nINS,4,5,6\n", {}, "no heading"),
        ("a,b,\nULK1,1,2\nINS,4,5\n", {}, "stand above their own columns"),
        ("ULK1,INS\n1,2\nx,4\n5,6\n7,8\n", {}, "'x' on line 3"),
        ("gene,a,b\nULK1,1,2\ngene,b,a\nINS,3,4\n", {}, "'b' on line 3"),
        ("gene,a,b\nTP53,low,low\nINS,1,2\nMYC,3,4\n", {}, "'low' on line 2"),
        ("gene,a,b\nTP53,1,2*\nINS,1,2*\n", {}, "'2\\*' on line 2"),
        ("ULK1,1,2\nINS,3,4\n", {}, "no header"),
        ("a,b\n1,2\n3,4\n", {"genes_in": "rows"}, "no column names the genes"),
        ("#1.2\n3\t2\nName\tDescription\ta\tb\nx\t\t1\t2\n", {}, "declares 3 genes"),
        ("gene,a,b\n", {}, "no expression values"),
        ("<html><body>Not found</body></html>", {}, "no expression values"),
        ("\n \n", {}, "empty"),
        (gzip.compress(CLEAN.encode())[:-9], {}, "damaged or incomplete"),
        (TWO_SHEETS[:-50], {}, "damaged or incomplete"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), {}, "Save it as .xlsx"),
        (b"\x89HDF" + bytes(200), {}, "binary file"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_faults_are_named(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_errors_name_the_file(tmp_path):
    path = tmp_path / "liver.csv"
    with pytest.raises(FileNotFoundError, match=r"liver\.csv"):
        read_expression(path)
    path.touch()
    with pytest.raises(ValueError, match=r"liver\.csv"):
        read_expression(path)


def test_one_string_is_not_a_list_of_genes(read):
    with pytest.raises(TypeError, match=r"\['INS'\]"):
        read(CLEAN, genes="INS")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda text: workbook(a=ROWS)])
def test_the_limit_on_cells_can_be_raised(read, pack):
    with pytest.raises(ValueError, match="max_cells=15"):
        read(pack(CLEAN.encode()), max_cells=15)
    assert read(pack(CLEAN.encode()), max_cells=16).shape == (2, 3)


@pytest.mark.parametrize("end", ["\n", "\r"])
def test_the_limit_on_a_line_can_be_raised(read, end):
    with pytest.raises(ValueError, match="max_line_length=16"):
        read(CLEAN.replace("\n", end), max_line_length=16)
    assert read(CLEAN.replace("\n", end), max_line_length=17).shape == (2, 3)


@pytest.mark.parametrize(("byte", "limit"), [(b"1", "max_line_length="), (b"\n", "max_cells=")])
def test_endless_input_is_refused_before_it_is_unpacked(read, byte, limit):
    with pytest.raises(ValueError, match=limit):
        read(gzip.compress(byte * 2**20) * 10_000)


def test_a_formatted_cell_far_to_the_right_is_no_part_of_the_table(read):
    book, content = openpyxl.load_workbook(io.BytesIO(workbook(a=ROWS))), io.BytesIO()
    book["a"]["XFD2"].number_format = "0.00"
    book.save(content)
    assert read(content.getvalue(), max_cells=16).shape == (2, 3)


def test_the_home_folder_is_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    (tmp_path / "liver.csv").write_text(CLEAN)
    assert read_expression("~/liver.csv").shape == (2, 3)
