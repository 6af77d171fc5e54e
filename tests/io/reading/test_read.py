import struct
import zipfile

import pandas as pd
import pyarrow as pa
import pyogrio
import pytest

import geospatreg as gsr
from geospatreg.errors import DataWarning, FileError
from tests.layers import CORPUS, grid, points, read_corpus

NAMES = {
    "utf-8": ["Łódź", "東京都", "São Paulo", "Київ"],
    "cp1252": ["Alto da Nação", "Besançon", "Córdoba", "Zürich"],
    "big5": ["內角里", "白河區", "臺南市", "中西區"],
    "cp932": ["東京都", "さいたま市", "横浜市", "千代田区"],
    "cp1251": ["Москва", "Новосибирск", "Казань", "Самара"],
}


def shapefile(folder, encoding="utf-8", name="areas"):
    file = folder / f"{name}.shp"
    pyogrio.write_dataframe(grid(2).assign(name=NAMES[encoding]), file, encoding=encoding)
    return file


def without_encoding(file, language=0):
    file.with_suffix(".cpg").unlink(missing_ok=True)
    raw = bytearray(file.with_suffix(".dbf").read_bytes())
    raw[29] = language
    file.with_suffix(".dbf").write_bytes(raw)
    return file


def test_the_only_polygon_layer_is_chosen(tmp_path):
    file = tmp_path / "many.gpkg"
    points([(0, 0)]).to_file(file, layer="towns")
    grid(2).to_file(file, layer="cells")
    assert len(gsr.read_layer(file)) == 4
    grid(3).to_file(file, layer="more")
    with pytest.raises(FileError, match=r"several layers.*cells.*more.*--layer"):
        gsr.read_layer(file)
    assert len(gsr.read_layer(file, layer="more")) == 9


def test_zip_with_a_subfolder_mac_litter_capitals_and_accents(tmp_path):
    shapefile(tmp_path)
    with zipfile.ZipFile(tmp_path / "données.ZIP", "w") as archive:
        for part in tmp_path.glob("areas.*"):
            archive.write(part, f"été/Aires{part.suffix.upper()}")
            archive.writestr(f"__MACOSX/été/._Aires{part.suffix}", "litter")
    areas = gsr.read_layer(tmp_path / "données.ZIP")
    assert areas["name"].tolist() == NAMES["utf-8"]
    assert areas.crs == grid(1).crs


def test_file_geodatabase(tmp_path):
    grid(2).assign(v=[1.5, 2, 3, 4]).to_file(tmp_path / "data.gdb", driver="OpenFileGDB")
    assert gsr.read_layer(tmp_path / "data.gdb")["v"].tolist() == [1.5, 2, 3, 4]


def test_a_missing_index_is_rebuilt_without_touching_the_folder(tmp_path):
    file = shapefile(tmp_path)
    file.with_suffix(".shx").unlink()
    assert gsr.read_layer(file).geometry.geom_equals(grid(2).geometry).all()
    assert not file.with_suffix(".shx").exists()


def test_a_missing_table_is_named(tmp_path):
    file = shapefile(tmp_path)
    file.with_suffix(".dbf").unlink()
    with pytest.warns(DataWarning, match=r"\.dbf"):
        assert len(gsr.read_layer(file)) == 4


@pytest.mark.parametrize("part", [".shp", ".dbf", ".gpkg"])
def test_a_truncated_part_is_named(tmp_path, part):
    file = shapefile(tmp_path)
    if part == ".gpkg":
        grid(2).to_file(file := tmp_path / "areas.gpkg")
    raw = file.with_suffix(part).read_bytes()
    file.with_suffix(part).write_bytes(raw[: len(raw) * 2 // 3])
    with pytest.raises(FileError, match=f"areas{part}"):
        gsr.read_layer(file)


@pytest.mark.parametrize("encoding", NAMES)
def test_encodings_are_declared_or_guessed(tmp_path, encoding, recwarn):
    file = shapefile(tmp_path, encoding)
    assert gsr.read_layer(file)["name"].tolist() == NAMES[encoding]
    assert (
        gsr.read_layer(without_encoding(file), encoding=encoding)["name"].tolist()
        == NAMES[encoding]
    )
    assert not recwarn.list
    assert gsr.read_layer(file)["name"].tolist() == NAMES[encoding]
    assert bool(recwarn.list) == (encoding != "utf-8")


def test_the_language_byte_comes_after_valid_utf8(tmp_path, recwarn):
    for encoding in ("cp1251", "utf-8"):
        file = without_encoding(shapefile(tmp_path, encoding), language=0xC9)
        assert gsr.read_layer(file)["name"].tolist() == NAMES[encoding]
    assert not recwarn.list


def test_id_and_crs(tmp_path):
    file = shapefile(tmp_path)
    file.with_suffix(".prj").unlink()
    areas = gsr.read_layer(file, id="name", crs="EPSG:2180")
    assert areas.index.tolist() == areas["name"].tolist()
    assert areas.crs.to_epsg() == 2180
    with pytest.raises(gsr.GeospatregError, match="Did you mean 'name'"):
        gsr.read_layer(file, id="NAME")
    with pytest.raises(FileError, match=r"Did you mean areas\.shp"):
        gsr.read_layer(tmp_path / "area.shp")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("olinda", "Alto da Nação"),
        ("tainan", "內角里"),
        ("world", "Côte d'Ivoire"),
        ("poland", "BOLESŁAWIEC"),
        ("us_counties", "Doña Ana"),
        ("france", "Besançon"),
    ],
)
def test_real_text(corpus, name, text):
    assert (pd.DataFrame(read_corpus(corpus, name)).astype(object) == text).any(axis=None)


def test_tokyo_joins(corpus, recwarn):
    table = corpus / "tokyo" / "Tokyomortality.csv"
    areas = gsr.join_table(read_corpus(corpus, "tokyo"), table, on="AreaID", table_on="IDnum0")
    assert areas["db2564"].count() == CORPUS["tokyo"][1]
    assert not recwarn.list


def test_a_truncated_flatgeobuf_loses_no_rows_in_silence(tmp_path):
    gsr.write_layer(grid(6), file := tmp_path / "cut.fgb")
    file.write_bytes(file.read_bytes()[:-700])
    with pytest.raises(FileError, match="cut short"):
        gsr.read_layer(file)


def test_curves_are_straightened(tmp_path):
    ring = struct.pack("<BII6d", 1, 8, 3, 0, 0, 2, 0, 0, 0)
    table = pa.table({"geom": [struct.pack("<BII", 1, 10, 1) + ring]})
    pyogrio.write_arrow(
        table, tmp_path / "c.gpkg", geometry_name="geom", geometry_type="Unknown", crs="EPSG:2180"
    )
    with pytest.warns(DataWarning, match="curves"):
        assert gsr.read_layer(tmp_path / "c.gpkg").area[0] == pytest.approx(3.1416, rel=0.01)


def test_odd_geojson_and_paths(tmp_path):
    text = grid(1).to_crs(4326).assign(tags=[[1, 2]], name="é").to_json(ensure_ascii=False)
    (file := tmp_path / "a.geojson").write_text(text, encoding="utf-8")
    assert gsr.read_layer(file)["tags"][0] == "[1, 2]"
    file.write_text(text, encoding="latin-1")
    for path in (file, "~nobody-of-this-name/a.shp", "a" * 300 + ".shp"):
        with pytest.raises(FileError):
            gsr.read_layer(path)


def test_a_column_called_geometry_survives_beside_wkt(tmp_path):
    (tmp_path / "t.csv").write_text("WKT,geometry\nPOINT (0 0),round\nPOINT (1 2),square\n")
    layer = gsr.read_layer(tmp_path / "t.csv")
    assert layer["geometry"].tolist() == ["round", "square"] and layer.geometry.y.tolist() == [0, 2]
