"""Files as people save them, broken files, and files that try to reach other files."""

import codecs
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hydraulics_support import ALL_NETWORKS, LOOP, NETWORKS, US_LOOP, heads, inp, load, prepare, wntr_model
from leakloc.errors import NetworkError, TooLargeError
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.hydraulics.inp import file as inpfile
from leakloc.hydraulics.inp.file import prepare_inp
from leakloc.hydraulics.inp.syntax import HYDRAULIC_SECTIONS

ACCENTED = "[TITLE]\nRéseau … 1\n" + inp().replace("spur", "cœur")
SAVED_AS = {
    **{name: ACCENTED.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "utf-16-be-marked": codecs.BOM_UTF16_BE + ACCENTED.encode("utf-16-be"),
    "marked-twice": codecs.BOM_UTF8 + ACCENTED.encode("utf-8-sig"),
    "stray-byte-in-a-comment": b"; \xe9\x81\n" + ACCENTED.encode(),
    "windows-line-ends": ACCENTED.replace("\n", "\r\n"),
    "doubled-line-ends": ACCENTED.replace("\n", "\r\r\n"),
    "old-mac-line-ends": ACCENTED.replace("\n", "\r"),
    "nul-padding": ACCENTED.replace("\n[END]\n", "") + "\0" * 5000,
    "dos-end-of-file": ACCENTED.replace("[END]\n", "\x1a"),
    "tabs": ACCENTED.replace(" ", "\t \t"),
    "no-break-space-at-line-ends": ACCENTED.replace("\n", "\xa0\n"),
    "long-comments": ACCENTED.replace("\n", f" ; {'word ' * 500}\n"),
    "comment-with-line-separators": ACCENTED.replace("A 10 2", "A 10 2 ;x\u2028X\x85Y\fZ"),
    "short-headings": ACCENTED.replace("[JUNCTIONS]", "[junction]").replace("[OPTIONS]", " [Opti];x"),
    "brackets-in-the-title": ACCENTED.replace("Réseau", "[draft 2] Réseau"),
    "quoted-ids": ACCENTED.replace("top", '"top"'),
    "text-above-and-below": f"exported today\n{ACCENTED}[PIPES]\nnot read",
    "pipes-first": inp({name: LOOP[name] for name in reversed(LOOP)}).replace("spur", "cœur"),
    "water-quality": ACCENTED.replace("[END]", inp({}, sources="R CONCEN", options="QUALITY TRACE R")),
}


def line_of(text, start):
    return 1 + [line.startswith(start) for line in text.split("\n")].index(True)


@pytest.mark.parametrize("how", SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved(how):
    assert prepare(SAVED_AS[how]).text == prepare(ACCENTED).text
    assert load(SAVED_AS[how]).pipe_ids[-1] == "cœur"


def test_a_guessed_code_page_is_noted_only_where_it_bears_on_an_id():
    assert "Windows-1252" in prepare(SAVED_AS["cp1252"]).notes[0]
    assert prepare(SAVED_AS["stray-byte-in-a-comment"]).notes == ()


@pytest.mark.parametrize("name", ALL_NETWORKS)
def test_preparing_twice_changes_nothing(name):
    text = prepare(ALL_NETWORKS[name]).text
    assert prepare(text).text == text


@pytest.mark.parametrize(("name", "encoding"), [("é" * 31, "cp1252"), ("水" * 20, "utf-8"), ("High Street 7", "ascii")])
def test_awkward_ids_keep_their_spelling_in_a_stored_copy_too(name, encoding):
    text = inp(coordinates="E 3 4").replace("spur D E", f'"{name}" D E').replace("E ", f'"{name}" ')
    network = load(text.encode(encoding))
    for opened in (network, load(network.text)):
        assert (opened.node_ids[4], opened.link_ids[-1]) == (name, name)
        assert opened.coordinates[4].tolist() == [3, 4]
        assert opened.text == network.text


def test_units_si_means_litres_per_second():
    network = load(inp().replace("UNITS LPS", "units si"))
    assert network.text == load(inp()).text
    assert "UNITS SI" in network.notes[0]


def test_no_units_line_means_gallons_per_minute():
    network = load(inp(US_LOOP).replace("UNITS GPM", ""))
    assert network.text == load(inp(US_LOOP)).text
    assert "no UNITS line" in network.notes[0]


def test_a_pattern_on_one_long_line_is_read_whole():
    values = [1 + step / 1000 for step in range(672)]
    network = load(inp(patterns=f"week {' '.join(map(str, values))}"))
    assert network.patterns[1].tolist() == values
    assert "All were used" in network.notes[0]


def test_empty_quotes_hold_a_columns_place():
    tank = {"tanks": 'T 45 5 1 8 10 0 "" YES', "pipes": "riser B T 150 80 120"}
    assert heads(inp(**tank).replace("A 10 2", 'A 10 2 ""')) == pytest.approx(heads(NETWORKS["tank"]))


@pytest.mark.parametrize("name", ["prv-us-units", "pump-three-points", "kilopascals", "other-exponent-us-units"])
def test_a_wntr_model_gives_the_network_of_its_file(name):
    assert heads(prepare_inp(wntr_model(ALL_NETWORKS[name])).text) == pytest.approx(heads(ALL_NETWORKS[name]))


def test_a_wntr_model_built_in_python_opens_and_its_own_leaks_are_noted():
    import wntr

    model = wntr.network.WaterNetworkModel()
    model.add_reservoir("R", 50)
    model.add_junction("A", base_demand=0.002, elevation=7)
    model.add_pipe("p", "R", "A", length=120)
    model.get_node("A").add_leak(model, area=1e-4)
    network = load_network(model)
    assert [network.length_m[0], network.elevation_m[0], network.base_demand_lps.sum()] == pytest.approx([120, 7, 2])
    assert "add_leak" in network.notes[0]


@pytest.mark.parametrize(
    ("section", "lines", "reason"),
    [
        ("coordinates", "Z 1 2", "undefined node Z"),
        ("pipes", "x A Z 1 1 1", "undefined node Z"),
        ("pipes", "x A B 1,5 1 1", "decimal point"),
        ("pipes", "x A B 100", "syntax error"),
        ("pipes", "top A B 400 100 110", "duplicate ID"),
        ("pipes", f"{'x' * 32} A B 1 1 1", "at most 31 characters"),
        ("patterns", f"{'x' * 32} 1", "at most 31 characters"),
        ("junctions", "Z 1 1", "unconnected node Z"),
        ("junctions", "Z 1 1 nopattern", "undefined time pattern"),
        ("pumps", "x R A SPEED 1", "no head curve"),
        ("options", "UNITS furlongs", "no unit 'furlongs'"),
        ("rules", "RULE a\nIF NODE A HEAD > 1\nTHEN LINK none STATUS IS OPEN", "undefined link"),
        # EPANET itself would misread the rest, or crash on them.
        ("junctions", "Z \u22125 1", "not a usable number"),
        ("junctions", "Z 1\xa0000 1", "not a usable number"),
        ("junctions", "Z 1e300 1", "not a usable number"),
        ("demands", "A NaN", "not a usable number"),
        ("demands", "A 0x1p9999", "not a usable number"),
        ("controls", "LINK top OPEN IF NODE A BELOW inf", "not a usable number"),
        ("times", "DURATION 0:00:00:00", "not a time"),
        ("controls", "LINK top OPEN AT CLOCKTIME 1:2:3:4 AM", "not a time"),
        ("rules", "RULE", "needs a name"),
        ("rules", "RULE a\nIF NODE A HEAD > 1\nTHEN LINK top STATUS IS OPEN\nPRIORITY", "a number"),
        ("pipes", f"x A {'Z' * 600} 1 1 1", "too long"),
        ("pipes", f"x A B 1 1 1 {'0 ' * 600}", "too long"),
        ("pipes", "x A B 1\0\0\0 1 1", "damaged"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_a_broken_line_is_named_with_its_section_and_the_users_line_number(section, lines, reason):
    text = "; heading\n\n[TITLE]\nTown\n\n" + inp(**{section: f"; added\n\n{lines}"})
    number = line_of(text, "; added") + 2 + lines.count("\n")
    with pytest.raises(NetworkError, match=rf"(?s)town\.inp.*line {number}, in \[{section.upper()}\].*{reason}"):
        load(text.replace("\n", "\r\n"))


def test_a_tank_with_impossible_levels_is_found():
    text = NETWORKS["tank"].replace("T 45 5", "T 45 50")
    with pytest.raises(NetworkError, match=rf"line {line_of(text, 'T 45')}, in \[TANKS\]"):
        load(text)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"", "is empty"),
        (b"time,J1\n0,15.2\n", "has no section"),
        (b"PK\x03\x04" + bytes(range(256)), "has no section"),
        (b"\x06\x09<EPANET2>\x03", "Export > Network"),
        (inp().replace("[PIPES]", "[PIEPS]"), r"line 9: '\[PIEPS\]' is not a section"),
        (inp({"JUNCTIONS": "A 1"}), "no tanks or reservoirs"),
    ],
    ids=range(6),
)
def test_a_file_that_is_no_network_is_told_so(content, reason):
    with pytest.raises(NetworkError, match=reason):
        load(content)


def test_a_wrong_path_or_object_is_told_so(tmp_path):
    for source, reason in ((tmp_path / "none.inp", "none.inp"), (tmp_path, "Give the path"), (42, "not int")):
        with pytest.raises(NetworkError, match=reason):
            prepare_inp(source)


def test_the_size_limit(monkeypatch):
    monkeypatch.setattr(inpfile, "MAX_INP_BYTES", len(inp()))
    assert load(inp()).pipe_ids
    with pytest.raises(TooLargeError, match="above the limit"):
        load(inp() + " ")


@pytest.mark.parametrize(
    "lines",
    [
        "[OPTIONS]\nHYDRAULICS SAVE {}",
        "[OPTIONS]\nhydrant use {}",
        '[options]x\n"Hydr" "SAVE" "{}"',
        "[OPTIONS]\nMap {}",
        "[OPTIONS]\n; old line end\rHYDRAULICS SAVE {}",
        "[REPORT]\nfilename {}",
        '"[REPORT]"\nFILE {}',
        "[FILES]\nSAVE HYDRAULICS {}",
    ],
)
def test_lines_that_name_files_are_left_out_with_a_note(lines, tmp_path):
    network = load(inp().replace("[END]", lines.format(tmp_path / "other")))
    assert network.text == load(inp()).text
    assert "name other files" in network.notes[0]
    assert not list(tmp_path.iterdir())


def test_the_tail_of_an_over_long_comment_is_not_read_as_a_line():
    assert prepare(inp(options=";" * 1023 + "HYDRAULICS SAVE other")).text == prepare(inp()).text


PIECES = [" ", "\t", "\n", "\r", '"', ";", "\0", "\x1a", "\xa0", "\f", " " * 1020, "[", "[OPTIONS]", "[REPORT]", "x"]


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(st.sampled_from([*PIECES, "HYDR SAVE x", "FILE x", "MAP x", ";FULL-ID ~a "]), max_size=12).map("".join))
def test_the_engine_gets_only_short_plain_lines_in_known_sections(noise):
    try:
        text = prepare(inp(options=noise)).text
    except NetworkError:
        return
    section = None
    for line in text.encode().split(b"\n")[:-1]:
        assert len(line) < 1023
        assert not re.search(rb"[\r\0\x1a]", line)
        if line.startswith(b"["):
            section = line.decode().strip("[]")
            assert section in (*HYDRAULIC_SECTIONS, "END")
        elif not line.startswith(b";"):
            assert not re.search(rb'^\s|(^|\s)"', line)
            assert section != "OPTIONS" or not line.upper().startswith((b"HYDR", b"MAP"))
    assert prepare(text).text == text


@pytest.mark.parametrize(
    "clause",
    ["AND SYSTEM CLOCKTIME >= 21:00 PM", "OR SYSTEM TIME > 6:x0", "IF NODE A HEAD > 1", "AND NODE A HEAD > 1,5"],
)
def test_an_error_in_a_rule_gives_its_name_and_its_own_line_among_like_ones(clause):
    rule = "RULE {}\nIF NODE A HEAD > 1\n{}\nTHEN LINK top STATUS IS OPEN\n"
    text = inp(rules=rule.format("dawn", "") + rule.format('"late evening"', f"{clause} ; this"))
    with pytest.raises(NetworkError, match=rf"line {line_of(text, f'{clause} ; this')}, .* rule late evening") as error:
        load(text)
    assert ("9:00 PM" in str(error.value)) == ("TIME" in clause)


@pytest.mark.parametrize("section", ["[VSD_PUMPS]\n; none", "[Fire Flow]", "[PIEPS]", "[PROJECT]\nDrawn in spring"])
def test_another_programs_section_that_names_nothing_of_the_network_is_passed_over(section):
    text = inp().replace("[PIPES]", f"{section}\n[PIPES]")
    assert prepare(text).text == prepare(inp()).text
    (note,) = load(text).notes
    assert section.splitlines()[0] in note


@pytest.mark.parametrize(
    ("section", "reason"),
    [("[TURBINES]\nT1 A D 40", r"line 9: '\[TURBINES\]'.* line 10 names 'A'"), ("[TIMESS]\nDuration 9", r"\[TIMES\]")],
)
def test_an_unknown_section_that_may_change_the_hydraulics_is_refused(section, reason):
    with pytest.raises(NetworkError, match=reason):
        load(inp().replace("[PIPES]", f"{section}\n[PIPES]"))
