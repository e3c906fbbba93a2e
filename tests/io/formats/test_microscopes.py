import h5py
import numpy as np
import ome_types
import pytest
import specimens
import tifffile
import zarr
from specimens import BYTES, STACK
from support import data, read

from deblur.image.optics import Optics
from deblur.io import disk


def valid_ome(name):
    """Checked against OME's own schema."""
    return ome_types.from_xml(tifffile.tiffcomment(name).encode(), validate=True)


@pytest.mark.parametrize(
    ("suffix", "voxel"),
    [(".czi", (0.3, 0.1, 0.1)), (".lif", (0.3, 0.1, 0.1)), (".dv", (0.25, 0.125, 0.125))],
)
@pytest.mark.parametrize("large", [800, disk.LARGE])
def test_an_instrument_s_file_becomes_ome_tiff(copy, monkeypatch, suffix, voxel, large):
    monkeypatch.setattr(disk, "LARGE", large)
    specimens.WRITERS[suffix](f"in{suffix}")
    log = copy(f"in{suffix}")
    assert (log["output"], log["warnings"]) == ("in.deblurred.ome.tif", [])
    np.testing.assert_array_equal(tifffile.imread(log["output"]), np.float32(STACK), strict=True)
    pixels = valid_ome(log["output"]).images[0].pixels
    sides = pixels.physical_size_z, pixels.physical_size_y, pixels.physical_size_x
    assert sides == pytest.approx(voxel)
    assert (pixels.size_c, pixels.size_z) == (2, 3)


@pytest.mark.parametrize("target", ["out.ome.tif", "out.tif", "out.ome.zarr"])
def test_the_optics_are_read_and_survive(copy, target):
    specimens.lif("in.lif")
    copy("in.lif", "-o", target)
    for name in ("in.lif", target):
        assert read(name).optics == tuple(
            Optics(str(line), "confocal", 1.4, 1.518, None, line + 32, line, pytest.approx(0.9))
            for line in (488, 561)
        )
    assert read(target).deconvolved
    assert read("in.lif").white_level == 4095


def test_scenes_are_named_and_can_be_chosen(cli, copy):
    specimens.write_czi("in.czi", scenes=2)
    assert "--page" in copy("in.czi")["warnings"][0]
    np.testing.assert_array_equal(read("in.czi", 1).pixels, STACK + 1)
    assert "choose from 0" in cli("info in.czi --page 2", status=2).stderr


def test_big_endian_deltavision_and_mrc_s_angstroms(folder):
    specimens.deltavision("in.dv", ">")
    np.testing.assert_array_equal(read("in.dv").pixels, STACK, strict=True)
    assert [(each.na, each.emission) for each in read("in.dv").optics] == [(1.35, 525), (1.35, 632)]
    specimens.mrc("in.mrc")
    np.testing.assert_array_equal(read("in.mrc").pixels, STACK[0])
    assert read("in.mrc").voxel == pytest.approx((5e-4, 3e-4, 2e-4))


@pytest.mark.parametrize(
    ("name", "page", "axes", "total", "voxel", "na", "emission"),
    [
        ("CD_s_1_t_3_c_2_z_5.czi", 0, "TCZYX", 1308355531, (0.32, 0.090577), 1.2, 517),
        (
            "CellDivision_T3_Z6_CH1_X300_Y200_DCV_ZSTD.czi",
            0,
            "TZYX",
            446103475,
            (0.32, 0.090577),
            1.2,
            568,
        ),
        ("example-zstack.nd2", 0, "ZYX", 95146474, (6, 0.32339), 0.75, 512),
        ("example-multichannel.nd2", 0, "CYX", 988679988, (0.32339, 0.32339), 0.75, 595),
        (
            "example-multichannel.from-nd2.ome.tif",
            0,
            "CYX",
            988679988,
            (0.32339, 0.32339),
            0.75,
            595,
        ),
        ("xz-example.lif", "xzt", "TCYX", 5529504, (0.140279, 0.14028), 1.3, 659.178),
        ("xz-example.lif", "xzy", "YCZX", 4624148, (0.140279, 0.229062), 1.3, 659.178),
        ("toxo.dv", 0, "CZYX", 150923438, (0.3, 0.13262), 1.35, 632),
        ("test.lsm", 0, "YX", 601635108, (0.691888, 0.691888), 1.3, 601.05),
    ],
)
def test_the_published_samples(copy, name, page, axes, total, voxel, na, emission):
    source = read(data("microscope", name), page)
    assert (source.axes, source.pixels.sum()) == (axes, total)
    copy(data("microscope", name), "--page", page, "--crop", "0,0,8,8", "-o", "out.ome.tif")
    valid_ome("out.ome.tif")
    for each in (source, read("out.ome.tif")):
        found = *each.voxel[:2], each.optics[-1].na, each.optics[-1].emission
        assert found == pytest.approx((*voxel, na, emission), rel=1e-5)


@pytest.mark.parametrize(
    ("pixels", "axes", "order"),
    [
        (BYTES, "YXS", (0, 1, 2)),
        (STACK, "ZCYX", (0, 1, 2, 3)),
        (STACK, "YCZX", (1, 2, 0, 3)),
        (STACK[0], "SYX", (0, 1, 2)),
    ],
)
def test_any_array_can_be_written_as_ome(copy, pixels, axes, order):
    np.save("in.npy", pixels)
    copy("in.npy", "--axes", axes, "-o", "out.ome.tif")
    valid_ome("out.ome.tif")
    with tifffile.TiffFile("out.ome.tif") as file:
        assert (file.series[0].kind, file.series[0].axes) == (
            "ome",
            "".join(axes[at] for at in order),
        )
        np.testing.assert_array_equal(file.asarray(), pixels.transpose(order))
    copy("in.npy", "--axes", axes, "-o", "out.ome.zarr")
    group = zarr.open_group("out.ome.zarr", mode="r")
    names = [axis["name"] for axis in group.attrs["multiscales"][0]["axes"]]
    letters = axes.lower().replace("s", "c")
    assert names == [name for name in "tczyx" if name in letters]
    np.testing.assert_array_equal(
        group["0"], pixels.transpose([letters.index(name) for name in names])
    )


def test_an_ome_palette_only_tints(folder):
    palette = np.tile(np.arange(256, dtype=np.uint16) * 200, (3, 1))
    tifffile.imwrite("in.ome.tif", BYTES[..., 0], photometric="palette", colormap=palette)
    np.testing.assert_array_equal(read("in.ome.tif").pixels, BYTES[..., 0])


@pytest.mark.parametrize(
    ("mode", "size", "units"),
    [
        ("LaserScanningConfocalMicroscopy", 0.61, 1),
        ("SpinningDiskConfocal", 61, 1),
        ("LaserScanningConfocalMicroscopy", 61, None),
    ],
)
def test_a_pinhole_is_converted_only_where_its_plane_is_known(folder, mode, size, units):
    channel = {"AcquisitionMode": mode, "PinholeSize": size, "EmissionWavelength": 500}
    tifffile.imwrite("in.ome.tif", STACK[0, 0], metadata={"Channel": channel})
    lens = (
        '<Instrument ID="I"><Objective ID="O" LensNA="1" NominalMagnification="100"/></Instrument>'
    )
    tifffile.tiffcomment(
        "in.ome.tif", tifffile.tiffcomment("in.ome.tif").replace("<Image", lens + "<Image")
    )
    assert read("in.ome.tif").optics[0].pinhole == pytest.approx(units)


def ngff(image, pixels=STACK[0], version=2):
    stated = {"multiscales": [image]}
    group = zarr.open_group(
        "in.zarr",
        mode="w",
        zarr_format=version,
        attributes={"ome": stated} if version == 3 else stated,
    )
    group.create_array("0", data=pixels)
    return read("in.zarr")


def level(*scale):
    return [{"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}]


def spatial(*units):
    return [
        {"name": name, "type": "space", "unit": unit}
        for name, unit in zip("zyx", units, strict=True)
    ]


def test_every_way_to_state_one_voxel(folder):
    nano = "nanometer"
    whole = {"coordinateTransformations": level(250, 50, 50)[0]["coordinateTransformations"]}
    found = [
        ngff({"axes": spatial("micrometer", nano, nano), "datasets": level(0.5, 100, 100)}),
        ngff({"axes": spatial(nano, nano, nano), "datasets": level(2, 2, 2), **whole}, version=3),
    ]
    for stated in ({"spacing": 500}, {"spacing": 0.5, "zunit": "micron"}):
        metadata = {"axes": "ZYX", "unit": "nm", **stated}
        tifffile.imwrite(
            "in.tif", STACK[0], imagej=True, resolution=(0.01, 0.01), metadata=metadata
        )
        found.append(read("in.tif"))
    sides = {
        "PhysicalSizeZ": 5e-4,
        "PhysicalSizeZUnit": "mm",
        "PhysicalSizeY": 0.1,
        "PhysicalSizeX": 0.1,
    }
    tifffile.imwrite(
        "in.ome.tif", STACK[0], photometric="minisblack", metadata={"axes": "ZYX", **sides}
    )
    for each in (*found, read("in.ome.tif")):
        assert (each.voxel, each.voxel_unit) == (pytest.approx((0.5, 0.1, 0.1)), "um")


def test_early_ome_zarr(folder):
    assert ngff({"version": "0.3", "axes": list("cyx"), "datasets": [{"path": "0"}]}).axes == "CYX"
    assert ngff({"version": "0.2", "datasets": [{"path": "0"}]}, STACK[None]).axes == "TCZYX"


@pytest.mark.parametrize("version", [2, 3])
def test_a_cropped_ome_zarr_keeps_its_place_and_can_be_written_again(copy, version):
    ngff({"axes": spatial(*["nanometer"] * 3), "datasets": level(500, 100, 100)}, version=version)
    for _ in range(2):
        group = zarr.open_group(copy("in.zarr", "--crop", "3,2,8,8")["output"], mode="r")
    (image,) = group.attrs.get("ome", group.attrs)["multiscales"]
    scale, shift = image["datasets"][0]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([500, 100, 100], [0, 200, 300])
    assert (image["axes"], group.metadata.zarr_format) == (spatial(*["nanometer"] * 3), version)


def test_hdf5_keeps_its_names_and_never_replaces_other_datasets(cli, copy):
    specimens.hdf5("in.h5")
    for _ in range(2):
        log = copy("in.h5")
    assert (log["axes"], read("in.h5").voxel) == ("CZYX", (0.3, 0.1, 0.1))
    assert "'small'" in log["warnings"][1]
    with h5py.File(log["output"]) as file:
        np.testing.assert_array_equal(file["t0/cells"], STACK)
        assert (file.attrs["sample"], file["t0/cells"].attrs["dye"]) == ("A7", "DAPI")
    np.testing.assert_array_equal(read("in.h5", "/small").pixels, STACK[0, 0])
    assert "will not replace" in cli("run img.png --kernel k.npy -o in.h5", status=2).stderr


def test_every_scene_can_be_restored_in_one_run(cli, run):
    specimens.write_czi("in.czi", scenes=2)
    specimens.WRITERS[".fits"]("in.fits")
    line = "run in.czi in.fits img.png --page all --kernel box:1 --algo tv-md --set weight=0"
    assert "4 restored" in cli(line).stderr
    for at in range(2):
        np.testing.assert_array_equal(tifffile.imread(f"in.page{at}.deblurred.ome.tif"), STACK + at)
    assert run("--config in.page1.deblurred.ome.tif.json")["settings"]["page"] == 1
    assert "2 images" in cli("run in.czi --page all -o a.tif", status=2).stderr
    assert "No such file" in cli("run none.czi --page all", status=1).stderr
