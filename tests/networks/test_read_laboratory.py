"""Tables as laboratories write them are read rightly, warned about, or refused with the remedy."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from memsolve.networks import read_expression

HUMAN, MOUSE = ["TP53", "EGFR", "IL6", "TNF", "MYC"], ["Tnf", "Il6", "Actb", "Nos2", "Vegfa"]
SAMPLES = ["S1", "S2", "S3", "S4"]


def table(genes=HUMAN, samples=SAMPLES, corner="gene", whole=False):
    """Return genes × samples, in which the samples rank the genes alike, as real ones do."""
    rng = np.random.default_rng(0)
    levels = rng.lognormal(6, 1.5, (len(genes), 1))
    values = levels * rng.lognormal(0, 0.2, (len(genes), len(samples)))
    frame = pd.DataFrame(values.round(2), pd.Index(genes, name=corner), samples)
    return frame.astype(int) if whole else frame


def flipped(frame, corner="sample_id"):
    return frame.T.rename_axis(corner)


def assert_holds(frame, expected):
    assert (list(frame.columns), list(frame.index)) == (
        list(expected.index),
        list(expected.columns),
    )
    np.testing.assert_allclose(frame.T, expected, rtol=1e-14)


MANY_GENES = [f"ZNF{number}" for number in range(1, 41)]
MANY_SAMPLES = [f"S{number}" for number in range(1, 31)]
AWKWARD_SAMPLES = [
    "WT_1,WT_2,Stat3_KO1",
    "Col0_1,Col0_2,flc_1",
    "WT,Atg5,Atg7",
    "Stat3KO1,Stat3KO2,ctrl",
    "#12-1,#12-2,#1_WT",
    "#A1,#A2,#B1",
    "Control (A),Control (B),Patient (A),Patient (B)",
    "Control,Patient,Donor",
    "Patient (tumour),Patient (blood)",
    "Human,Mouse,Rat",
    "SD_1,SD_2,LD_1,LD_2",
    "Group (A),Group (B)",
    "Liver,Lung,Brain",
    "A,B,C,D",
    "Control,T1,T2,T3",
    "0h,2h,4h",
    "MCF7,K562,A549",
]


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("samples", AWKWARD_SAMPLES)
def test_awkward_sample_names_need_no_argument_or_warning(read, samples, whole):
    expected = table(MOUSE, samples.split(","), whole=whole)
    assert_holds(read(expected.to_csv()), expected)
    assert_holds(read(flipped(expected).to_csv()), expected)


@pytest.mark.parametrize("genes", ["row,sd,cv,se,Max", "unc-54,sem-2,sum-1", "MAX,GC,RANK,SET,MIN"])
def test_awkward_gene_names_need_no_argument_or_warning(read, genes):
    expected = table(genes.split(","))
    assert_holds(read(expected.to_csv()), expected)
    assert_holds(read(flipped(expected).to_csv()), expected)


@pytest.mark.parametrize("samples", AWKWARD_SAMPLES[:4])
@pytest.mark.parametrize("genes", ["FLC,FT,SOC1", "Il6,Tnf,Nos2", "dpp,wg,hh"])
def test_samples_named_after_genes_are_not_taken_for_genes(read, genes, samples):
    expected = table(genes.split(","), samples.split(","), corner=None)
    for text in (expected.to_csv(), expected.T.to_csv()):
        if samples.startswith("Col0"):
            with pytest.raises(ValueError, match="genes_in="):
                read(text)
        else:
            assert_holds(read(text), expected)


@pytest.mark.parametrize(
    ("genes", "samples"),
    [
        ("Il6,Tnf,Nos2", "Atg5,Atg7,Ulk1"),
        ("dpp,wg,hh", "G1,G2,G3"),
        ("dpp,wg", "Myc,w1118,yw"),
        ("shha,pax6a", "sox2MO,wnt8MO"),
        ("Apoe,Vegfa", "Pten,Kras"),
    ],
)
def test_weak_evidence_for_an_orientation_is_announced(read, genes, samples):
    with pytest.warns(UserWarning, match="genes_in="):
        read(table(genes.split(","), samples.split(","), corner=None).to_csv())


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("position", [0, 2, 4])
@pytest.mark.parametrize("name", ["Total counts", "All", "Library size", "合計", "TOT1", "Summe"])
@pytest.mark.parametrize("of_genes", [False, True])
def test_a_total_is_told_by_its_values(read, of_genes, name, position, transpose):
    expected = table(whole=position == 4)
    full = expected.T.copy() if of_genes else expected.copy()
    full.insert(position, name, full.sum(axis=1).round(2))
    full = (full.T if of_genes else full).rename_axis("gene")
    text = (flipped(full) if transpose else full).to_csv()
    with pytest.warns(UserWarning, match=f"Left out '{name}'.*keep=") as caught:
        frame = read(text)
    assert_holds(frame, expected)
    assert frame.attrs["left_out"] == [name]
    assert str(caught[0].message).endswith(*frame.attrs["warnings"])
    assert_holds(read(text, keep=[name]), full)
    assert_holds(read(text, ignore=frame.attrs["left_out"], **frame.attrs["read_as"]), expected)


def test_a_total_below_a_gct_file_or_below_samples_needs_no_exact_values(read):
    for text in [
        "#1.2\n2\t2\nName\ta\tb\nINS\t1\t2\nMYC\t3\t5\n",
        "\tINS\tMYC\nS1\t1\t3\nS2\t2\t5\n",
    ]:
        with pytest.warns(UserWarning, match="Left out 'Total'"):
            assert read(text + "Total\t90\t70\n").to_dict("list") == {"INS": [1, 2], "MYC": [3, 5]}


def test_a_total_without_a_name(read):
    expected = table()
    with pytest.warns(UserWarning, match="sum of the others"):
        frame = read(
            pd.concat([expected, expected.sum().to_frame("").T]).rename_axis("gene").to_csv()
        )
    assert_holds(frame, expected)


@pytest.mark.parametrize(
    "extras",
    [
        "baseMean,log2FoldChange,lfcSE,stat,pvalue,padj",
        "logFC,AveExpr,t,P.Value,adj.P.Val,B",
        "logFC,logCPM,F,PValue,FDR",
        "log2(fold_change),p_value,q_value",
        "KO_vs_WT_log2FC,KO_vs_WT_padj",
        "WT_mean,WT_sd,KO_mean,KO_sd",
        "Average,SEM,Min,Max",
        "start,end",
    ],
)
@pytest.mark.parametrize("first", [False, True])
def test_statistics_are_left_out_with_a_warning(read, extras, first):
    expected = table()
    columns = table(samples=extras.split(","), whole=extras == "start,end") % 97
    with pytest.warns(UserWarning, match="Left out"):
        frame = read(
            pd.concat([columns, expected] if first else [expected, columns], axis=1).to_csv()
        )
    assert_holds(frame, expected)
    assert frame.attrs["left_out"] == extras.split(",")


@pytest.mark.parametrize(("name", "summary"), [("SD", "std"), ("Moyenne", "mean"), ("s", "std")])
def test_a_statistic_is_told_by_its_values(read, name, summary):
    expected = table()
    with pytest.warns(UserWarning, match=f"Left out '{name}'"):
        frame = read(expected.assign(**{name: expected.agg(summary, axis=1).round(1)}).to_csv())
    assert_holds(frame, expected)


@pytest.mark.parametrize("samples", ["HC,MD,SD", "Total,Nuclear,Cytoplasm", "Input,Total RNA,IP"])
def test_a_sample_named_like_a_statistic_is_kept_with_a_warning(read, samples):
    expected = table(samples=samples.split(","))
    with pytest.warns(UserWarning, match="Kept.*ignore=.*keep="):
        assert_holds(read(expected.to_csv()), expected)
    assert_holds(read(expected.to_csv(), keep=samples.split(",")), expected)


@pytest.mark.parametrize("heading", ["Mouse", "Animal no.", "Ear tag", "Maus", "Tag", "Fish"])
@pytest.mark.parametrize("genes", [HUMAN, MOUSE])
def test_animal_numbers_do_not_become_a_gene(read, heading, genes):
    numbers = list(map(str, np.random.default_rng(0).permutation(30) + 100))
    expected = table(genes, numbers, whole=True)
    text = flipped(expected, heading).to_csv()
    if heading not in ("Mouse", "Animal no."):
        with pytest.raises(ValueError, match=f"ignore=\\['{heading}'\\]"):
            read(text)
    assert_holds(read(text, names=heading), expected)


@pytest.mark.parametrize("heading", ["Weight", "Body weight (g)", "Library size", "Cage"])
def test_a_measurement_among_the_genes_is_announced(read, heading):
    full = flipped(table(samples=MANY_SAMPLES))
    full.insert(0, heading, np.arange(30) % 7 + (0 if heading == "Cage" else 20.5))
    with pytest.warns(UserWarning, match="Kept.*ignore="):
        read(full.to_csv())


def test_a_measurement_among_the_samples_is_announced(read):
    full = table(MANY_GENES).assign(Conservation=np.random.default_rng(1).random(40))
    with pytest.warns(UserWarning, match="Kept 'Conservation'"):
        read(full.to_csv())


@pytest.mark.parametrize(
    "title",
    [
        "Experiment 4,run on,bench C,March 2020",
        "RNA-seq,liver,2020-03-01,JS",
        "Plate,A,Operator,Ana",
    ],
)
@pytest.mark.parametrize(
    ("corner", "samples"), [("gene", "1,2,3"), ("", "1,2,3"), ("gene", "WT,WT,KO")]
)
def test_a_wide_title_is_not_the_header(read, title, corner, samples):
    expected = table(samples=samples.split(","), corner=corner)
    with pytest.warns(UserWarning, match="Took header_line=2, but it may be line 1"):
        assert_holds(read(f"{title}\n{expected.to_csv()}"), expected)


def test_numbered_samples_with_calls(read):
    rows = [f"a probe,X{i}_at,{i}1,{'AMP'[i % 3]},{i}2,A,{i}3,P" for i in range(1, 6)]
    text = "\n".join(["Gene Description,Gene Accession Number,1,call,2,call,3,call", *rows])
    assert read(text, ignore=["call"])["X2_at"].to_dict() == {"1": 21, "2": 22, "3": 23}


def test_lines_that_are_commented_out(read):
    with pytest.warns(UserWarning, match="Left out '#MYC'"):
        frame = read("gene,a,b\nTP53,1,2\n#MYC,3,5\n# a remark, with commas, 2\u00d7\nINS,7,1\n")
    assert list(frame) == ["TP53", "INS"]
    with pytest.warns(UserWarning, match="Kept '#old'"):
        assert len(read("sample_id,TP53,INS\nS1,1,2\n#old,3,5\nS3,7,1\n")) == 3


def test_a_sample_with_a_mistyped_value_does_not_vanish(read):
    with pytest.warns(UserWarning, match="Left out 'Patient'"):
        read("gene,Control,Patient\nTP53,1.5,2.5\nMYC,3.5,low\nINS,7.5,1.5\n", genes_in="rows")


def test_the_means_of_replicates_are_left_out(read):
    expected = table(samples=["WT1", "WT2", "KO1", "KO2"])
    means = {group: expected.filter(like=group).mean(axis=1) for group in ["WT", "KO"]}
    with pytest.warns(UserWarning, match="mean of the others"):
        assert_holds(read(expected.assign(**means).to_csv()), expected)


def test_signals_named_as_averages_stay_where_they_are_the_only_values(read):
    with pytest.warns(UserWarning, match="Left out 'a Pval', 'b Pval'"):
        frame = read("gene,a AVG,a Pval,b AVG,b Pval\nMYC,1,.1,2,.2\n", ignore=[])
    assert list(frame.index) == ["a AVG", "b AVG"]


def test_a_table_in_long_form_is_announced(read):
    with pytest.warns(UserWarning, match="long table"):
        read("Sample,Target,Ct\nS1,Actb,20.1\nS1,Tnf,28.2\nS2,Actb,20.4\nS2,Tnf,27.1\n")


def test_a_gene_that_was_never_detected(read):
    text = "gene,S1,S2\nTnf,{0},{0}\nActb,20.12,21.1\nMyc,25.1,24.2\n"
    assert read(text.format("Undetermined"))["Tnf"].isna().all()
    with pytest.raises(ValueError, match=r"'No amp' on line 2.*ignore="):
        read(text.format("No amp"))
    with pytest.warns(UserWarning, match="Left out 'Tnf'"):
        read("sample_id,Actb,Myc,Tnf\nS1,20.1,25.1,No amp\nS2,21.1,24.2,No amp\n")


@pytest.mark.parametrize("absent", ["NA", "<NA>", "NaN", "nan", "-", "---", "NULL", "#N/A"])
@pytest.mark.parametrize("heading", ["ensembl_id", ""])
def test_a_missing_symbol_gives_way_to_the_identifier(read, heading, absent):
    text = f"{heading},symbol,a,b\nENSG00000141510,TP53,1,2\nENSG00000000001,{absent},3,5\n"
    assert list(read(text)) == ["TP53", "ENSG00000000001"]


def test_genes_that_may_really_be_called_na(read):
    flies = "gene_id,symbol,a,b\nFBgn0002917,na,1,2\nFBgn0284084,wg,3,5\n"
    assert list(read(flies)) == ["na", "wg"]
    with pytest.warns(UserWarning, match="Kept 'NA'"):
        assert list(read("gene,a,b\nHA,1,2\nNA,3,5\n")) == ["HA", "NA"]


@pytest.mark.parametrize(("separator", "mark"), ["\t.", "\t,", ";,", ";.", " ."])
@pytest.mark.parametrize("small_row", [0, 2, 4])
def test_counts_with_thousands_separators(read, separator, mark, small_row):
    expected = table(whole=True) + 1000
    expected.iloc[small_row] = [845, 12, 7, 310]
    text = expected.map(lambda count: f"{count:_}".replace("_", mark)).to_csv(sep=separator)
    with pytest.raises(ValueError, match="decimal="):
        read(text)
    assert_holds(read(text, decimal=".,"[mark == "."]), expected)


def test_the_output_of_common_programs_raises_no_warning(read):
    counts = "# Program:featureCounts\nGeneid\tChr\tStart\tEnd\tStrand\tLength\ta.bam\tb.bam\n"
    counts += "DDX11L1\t1;1\t11869;12613\t12227;12721\t+;+\t1735\t3\t0\n"
    counts += "WASH7P\t1\t14404\t14501\t-\t98\t9\t7\n"
    assert read(counts).to_dict("list") == {"DDX11L1": [3, 0], "WASH7P": [9, 7]}
    cufflinks = "tracking_id,class_code,gene_short_name,a,b\ng1,-,ND5,1.5,2\ng2,-,ND4,2.5,1\n"
    assert read(cufflinks).to_dict("list") == {"ND5": [1.5, 2], "ND4": [2.5, 1]}


GENES = [*HUMAN, *MOUSE, "row", "sd", "MAX", "GC", "WT1", "unc-54", "YAL001C", "FT", "G1"]
NAMES = [*",".join(AWKWARD_SAMPLES).split(","), "SD", "Total", "Start", "1", "2", "3", "#4", "G2"]
EXPECTED_WARNING = re.compile("Left out '(Alle|Mean of all)':")


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    genes=st.lists(st.sampled_from(GENES), min_size=3, max_size=8, unique=True),
    samples=st.lists(st.sampled_from(NAMES), min_size=2, max_size=6, unique=True),
    whole=st.booleans(),
    extras=st.sets(st.sampled_from(["total", "mean", "Entrez", "Description", "corner", "flip"])),
    title=st.sampled_from([[], ["Liver, 2020"], ["# by Ana", "1"], ["Run 4", "bench C", "May"]]),
    marks=st.sampled_from(["\t.", ",.", ";,", "\t,"]),
)
def test_random_layouts(tmp_path_factory, genes, samples, whole, extras, title, marks):
    expected = table(genes, samples, whole=whole)
    full = expected.copy()
    if "total" in extras:
        full.loc["Alle"] = full.sum().round(2)
    if "mean" in extras:
        full["Mean of all"] = full.mean(axis=1).round(2)
    if "Entrez" in extras:
        full.insert(0, "Entrez", [str(7157 + 13 * number**3) for number in range(len(full))])
    if "Description" in extras:
        full.insert(0, "Description", "a protein")
    cells = full.map(lambda cell: str(cell).replace(".", marks[1]))
    cells = flipped(cells) if "flip" in extras else cells
    cells = cells if "corner" in extras else cells.rename_axis(None)
    path = tmp_path_factory.getbasetemp() / "random.txt"
    path.write_text(marks[0].join(title) + "\n" + cells.to_csv(sep=marks[0]), "utf-8")

    try:
        with warnings.catch_warnings(action="ignore"):
            frame = read_expression(path)
    except ValueError as error:
        outcome = str(error)
    else:
        # The announced removal of a total or mean excuses no other difference.
        doubts = [text for text in frame.attrs["warnings"] if not EXPECTED_WARNING.match(text)]
        outcome = " ".join(doubts)
        if not doubts:
            return assert_holds(frame, expected)
    assert re.search("(genes_in|header_line|ignore|keep|names|decimal)=", outcome)


@pytest.mark.parametrize(
    ("headings", "wanted"),
    [
        ("est_counts,tpm", "tpm"),  # kallisto
        ("NumReads,TPM", "TPM"),  # Salmon
        ("expected_count,TPM,FPKM", "FPKM"),  # RSEM
        ("unstranded,stranded_first,stranded_second", "unstranded"),  # STAR
        ("read_count,reads_per_million_miRNA_mapped", "read_count"),
        ("S1_count,S2_count,S1_fpkm,S2_fpkm", "S1_fpkm,S2_fpkm"),
        ("S1,S2,S1.TPM,S2.TPM", "S1,S2"),
        ("S1_raw,S2_raw,S1_norm,S2_norm", "S1_norm,S2_norm"),
        ("S1_TPM,S2_TPM,S3_counts", "S1_TPM,S2_TPM"),
    ],
)
@pytest.mark.parametrize("turn", [lambda frame: frame, flipped], ids=["rows", "columns"])
def test_measures_do_not_pass_for_samples(read, headings, wanted, turn):
    headings, wanted = headings.split(","), wanted.split(",")
    frame = table(samples=headings).astype({headings[0]: int})
    with pytest.warns(UserWarning, match=f"'{headings[0]}'.*different measures.*ignore="):
        assert_holds(read(turn(frame).to_csv()), frame)
    others = [heading for heading in headings if heading not in wanted]
    assert_holds(read(turn(frame).to_csv(), ignore=others), frame[wanted])
    assert_holds(read(turn(frame).to_csv(), ignore=[]), frame)


@pytest.mark.parametrize("names", ["A1_TPM,B1_TPM", "TPM1_KO,TPM2_KO,WT", "Norm_1,CT_1,Tumour_1"])
def test_samples_in_one_measure_need_no_warning(read, names):
    frame = table(samples=names.split(","))
    assert_holds(read(frame.to_csv()), frame)


@pytest.mark.parametrize("symbols", [HUMAN, MOUSE, ["DDR1", "DDR1", "RFC2", "AB000409", "PAX8"]])
@pytest.mark.parametrize(
    ("first", "probe", "second"),
    [
        ("ID_REF", "20{}_s_at", "IDENTIFIER"),
        ("ID_REF", "789250{}", "IDENTIFIER"),
        ("ID", "A_23_P1000{}", "Gene"),
        ("Probe Set ID", "ILMN_165100{}", "ILMN_Gene"),
        ("Name", "ENSG0000014151{}", "Description"),
    ],
)
def test_symbols_are_preferred_under_any_heading(read, first, probe, second, symbols):
    frame, probes = table(symbols, corner=second), [probe.format(k) for k in range(5)]
    text = frame.reset_index().set_index(pd.Index(probes, name=first)).to_csv()
    assert_holds(read(text), frame)
    assert list(read(text, names=first)) == probes
    if not probes[0].isdecimal():
        assert list(read(text, genes=probes)) == probes


def test_neither_categories_nor_the_genes_knocked_out_replace_identifiers(read):
    probes = [f"20{k}_at" for k in range(10)]
    frame = table(probes, corner="ID_REF")
    assert_holds(read(frame.assign(Call=["UP", "DOWN"] * 5).to_csv()), frame)
    frame = table(MOUSE, [f"GSM1000{k}" for k in range(5)])
    assert_holds(read(flipped(frame, "ID").assign(Knockout=HUMAN).to_csv()), frame)
