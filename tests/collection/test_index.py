import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, needs_data, write_site

from numba_scpg import DownloadError, collection, gallery
from numba_scpg.collection.index import parse_index


@pytest.mark.parametrize(
    ("filters", "names"),
    [
        ({"group": "grid"}, ["line", "plane", "twin"]),
        ({"name": "*n?"}, ["line", "plane"]),
        ({"min_rows": 50, "max_rows": 144}, ["line", "plane"]),
        ({"min_nnz": 4, "max_nnz": 19}, ["twin", "lopsided"]),
        ({"symmetric": False}, ["wide", "lopsided"]),
        ({"positive_definite": True, "real": True}, ["line", "plane", "twin"]),
        ({"kind": "MIXED", "symmetric": True}, ["twin", "144"]),
    ],
)
def test_filters(site, filters, names):
    assert [entry.name for entry in collection.search(**filters)] == names


def test_names(site):
    assert collection.load("144").shape == collection.load("mixed/144").shape == (200, 200)
    for name, message in [
        ("twin", "Grid/twin, Mixed/twin"),
        ("plain", "Did you mean Grid/plane"),
        ("Mixed/line", "Did you mean Grid/line"),
    ]:
        with pytest.raises(ValueError, match=message):
            collection.load(name)
    with pytest.raises(ValueError, match="Did you mean Grid"):
        collection.search(group="Gird")


def test_refresh_replaces_the_index_only_by_a_sound_one(site):
    assert len(collection.search()) == 7
    write_site(site.folder, {"New/one": gallery.laplacian(2)})
    site.faults["/files/ssstats.csv"] = [lambda handler: handler.reply(200, b"<html>")] * 3
    with pytest.raises(DownloadError, match="web page"):
        collection.search(refresh=True)
    assert len(collection.search()) == 7
    assert list(map(str, collection.search(refresh=True))) == ["New/one"]


@pytest.mark.parametrize("group", ["..", "../..", "/tmp", "a\\b", "C:"])
def test_no_name_leads_out_of_the_cache(site, group):
    (site.folder / "files/ssstats.csv").write_text(
        f"1\ndate\n{group},evil,1,1,1,1,0,0,1,1,1,kind,1\n"
    )
    with pytest.raises(ValueError, match="not a safe file name"):
        collection.fetch("evil")
    assert site.requests == ["/files/ssstats.csv"]


@given(
    st.integers(1, 2**40),
    st.sampled_from(["1", "0", "9.9e-01"]),
    st.sampled_from([1, 0, -1]),
    st.booleans(),
    st.integers(1, 60),
)
def test_parser(nnz, symmetry, definite, before_2019, cut):
    line = f"G,n,5,5,{nnz},1,0,0,{definite},1,{symmetry},2D/3D problem" + (
        "" if before_2019 else ",7"
    )
    text = f"2\r\ndate\r\n{line}\r\n{line}\r\n".encode()
    entry = parse_index(text)[1]
    assert (entry.nnz, entry.symmetric, entry.kind) == (nnz, symmetry == "1", "2D/3D problem")
    assert entry.positive_definite is {1: True, 0: False, -1: None}[definite]
    with pytest.raises(ValueError, match="cut short"):
        parse_index(text[: max(text.rindex(b"2D") - cut, 10)])


@needs_data
def test_the_real_index(monkeypatch):
    monkeypatch.setenv("NUMBA_SCPG_MIRROR", (DATA / "mirror").as_uri())
    assert len(collection.search()) == 2893
    assert len(collection.search(min_nnz=2**31)) == 6
    with pytest.raises(ValueError, match="ambiguous"):
        collection.load("nasa4704")
