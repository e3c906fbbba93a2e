from pathlib import Path

import numpy as np
import pytest
import specimens
from astropy.io import fits
from star_fields import draw
from support import data

from deblur.io.images import read

CHILDREN = """
    <FITSKeyword name="OBJECT" value="'0042'" comment="a name"/>
    <FITSKeyword name="EXPTIME" value="1.2E2" comment=""/>
    <FITSKeyword name="HISTORY" value="" comment="stacked"/>
    <Property id="Instrument:Camera:Cooled" type="Boolean" value="true"/>
    <Property id="PCL:AstrometricSolution:ProjectionSystem" type="String">Gnomonic</Property>"""


@pytest.mark.parametrize(("storage", "order"), [("Planar", "little"), ("Normal", "big")])
def test_either_layout_is_read(folder, storage, order):
    specimens.xisf("in.xisf", storage=storage, order=order)
    pixels = read(Path("in.xisf")).transposed("YXS").pixels
    np.testing.assert_array_equal(pixels, specimens.DEEP)


def test_a_colour_filter_array_is_a_mosaic(folder):
    specimens.xisf("in.xisf", specimens.DEEP[..., :1], '<ColorFilterArray pattern="GRBG"/>')
    assert read(Path("in.xisf")).mosaic == "GRBG"


def test_a_star_field_keeps_its_keywords_properties_and_flux(cli):
    frame = draw(0, 128, count=15, objects=False, brightest=1e5).frame.round().astype(np.uint16)
    specimens.xisf("in.xisf", frame[..., None], CHILDREN)
    assert "stars" in cli("run in.xisf").stderr
    result = read(Path("in.deblurred.xisf"))
    assert 65535 * result.pixels.sum() == pytest.approx(frame.sum(), rel=0.002)
    assert (result.header["OBJECT"], result.header["EXPTIME"]) == ("0042", 120)
    assert result.header["HISTORY"].startswith("stacked\n")
    assert result.metadata.xisf["Instrument:Camera:Cooled"]["value"] is True
    cli("run in.xisf -o again.xisf")
    assert Path("again.xisf").read_bytes() == Path("in.deblurred.xisf").read_bytes()
    assert "astrometric solution" in cli("run in.xisf --crop 5,5,90,90 -o cut.xisf").stderr


def test_keywords_and_colours_pass_through_fits(cli):
    specimens.xisf("in.xisf", children=CHILDREN)
    same = "--kernel box:1 --algo wiener --set weight=0 --dtype same"
    cli(f"run in.xisf {same} -o a.fits")
    assert fits.getheader("a.fits")["OBJECT"] == "0042"
    cli(f"run a.fits {same} -o b.xisf")
    result = read(Path("b.xisf"))
    assert result.header["EXPTIME"] == 120
    np.testing.assert_array_equal(result.transposed("YXS").pixels, specimens.DEEP)


def test_a_compressed_file_from_pixinsight():
    pixels = read(data("modern", "gray16_zlib_sh.xisf")).pixels
    assert pixels.mean() == pytest.approx(2220.62, abs=0.01)
