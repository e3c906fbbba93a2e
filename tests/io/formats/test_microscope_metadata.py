"""What a microscope's file says of its channels, its times and its past, and what is carried on."""

from pathlib import Path

import numpy as np
import ome_types
import pytest
import specimens
import tifffile
import zarr
from pylibCZIrw import czi
from specimens import STACK
from support import data, read

from deblur.io.metadata.acquisition import names_transmitted_light


def ome_pixels(name):
    return ome_types.from_xml(tifffile.tiffcomment(name).encode(), validate=True).images[0].pixels


def ngff(name):
    return dict(zarr.open_group(name, mode="r").attrs)


def fiji(pixels=STACK[0, :2], axes="CYX", **stated):
    tifffile.imwrite("in.tif", pixels, imagej=True, metadata={"axes": axes, **stated})
    return read("in.tif")


def ome(pixels=STACK[0, :2], axes="CYX", **stated):
    metadata = {"axes": axes, **stated}
    tifffile.imwrite("in.ome.tif", pixels, photometric="minisblack", metadata=metadata)
    return read("in.ome.tif")


def airy_units(diameter, emission, na):
    """Of a diameter in the sample, in micrometres."""
    return pytest.approx(diameter / (1.22 * emission / 1000 / na))


@pytest.mark.parametrize(
    "name",
    [
        *("DIC", "TL-DIC 63x", "Brightfield", "bright_field", "BF", "Bright", "Phase", "Ph2", "PH"),
        *("Phase Contrast", "40x Phase", "TL", "T PMT-T2", "T-PMT", "PMT Trans", "Trans", "TD1"),
        *("ChD-T3", "ESID", "Transmitted Light"),
    ],
)
def test_names_of_transmitted_light(name):
    assert names_transmitted_light(name)


@pytest.mark.parametrize(
    "name",
    [
        *("DAPI", "BFP", "pH3", "PH3", "PH-GFP", "Pol II", "tdTomato", "TD-Tomato", "trans-Golgi"),
        *("S phase", "DIC-GFP", "Dicer", "PMT 1", "Phalloidin", "TLR4", "Ch1-T1", ""),
    ],
)
def test_names_of_stains(name):
    assert not names_transmitted_light(name)


def test_a_channel_named_dic_is_transmitted_in_every_format(folder):
    names = ["DIC", "GFP"]
    specimens.nd2("in.nd2", plane={"sDescription": "DIC"})
    specimens.deltavision("in.dv", waves=(-50, 525))
    with czi.create_czi("in.czi") as file:
        for at in range(2):
            file.write(STACK[0, at], plane={"C": at})
        file.write_metadata(channel_names=dict(enumerate(names)))
    image = {"axes": list("cyx"), "datasets": [{"path": "0"}]}
    stated = {"multiscales": [image], "omero": {"channels": [{"label": each} for each in names]}}
    zarr.open_group("in.zarr", mode="w", attributes=stated).create_array("0", data=STACK[0, :2])
    found = [
        ome(Channel={"Name": names, "AcquisitionMode": ["WideField"] * 2}),
        fiji(STACK.swapaxes(0, 1), "ZCYX", Labels=names * 3),
        *map(read, ["in.nd2", "in.dv", "in.czi", "in.zarr"]),
    ]
    for each in found:
        is_transmitted = [optics.modality == "transmitted" for optics in each.optics]
        assert is_transmitted == [True, False][: each.sizes.get("C", 1)], each.file_format


def test_other_labels_and_lookup_tables_make_no_microscope_of_a_stack(folder):
    ramps = [np.tile(np.arange(256, dtype=np.uint8), (3, 1))] * 2
    assert not fiji(Labels=["Red", "Green"], LUTs=ramps, Info="Name = holiday").optics


@pytest.mark.parametrize(
    ("mask", "modality"),
    [
        *((flag, "spinning-disc") for flag in (0x400, 0x800, 0x1000, 0x2000)),
        (0x200, "confocal"),
        (0x100, "widefield"),
    ],
)
def test_an_nd2_s_modality(folder, mask, modality):
    specimens.nd2("in.nd2", plane={"uiModalityMask": 1 | mask})
    assert read("in.nd2").optics[0].modality == modality


def test_a_disc_s_pinhole_is_projected_through_the_zoom_too(folder):
    plane = {"uiModalityMask": 0x401, "dPinholeDiameter": 50.0}
    specimens.nd2("in.nd2", plane=plane, dObjectiveMag=40.0, dZoom=1.5)
    assert read("in.nd2").optics[0].pinhole == airy_units(50 / 60, 500, 1)


def test_an_nd2_s_description_has_the_laser_and_the_disc(folder):
    lines = [
        "CSU-W1, Observation Mode: Confocal",
        "ExW:445; Power: 9; On",
        "ExW:488; Power: 9; Off",
    ]
    specimens.nd2("in.nd2", description="\r\n".join(lines))
    (optics,) = read("in.nd2").optics
    assert (optics.modality, optics.excitation) == ("spinning-disc", 445)


@pytest.mark.parametrize(
    ("mode", "projected"), [("SpinningDiskConfocal", 10), ("LaserScanningConfocalMicroscopy", None)]
)
def test_a_physical_pinhole_under_a_weak_objective(copy, mode, projected):
    ome(
        STACK[0, 0],
        "YX",
        Channel={"AcquisitionMode": mode, "PinholeSize": 40, "EmissionWavelength": 600},
    )
    lens = (
        '<Instrument ID="I"><Objective ID="O" LensNA="0.1" NominalMagnification="4"/></Instrument>'
    )
    tifffile.tiffcomment(
        "in.ome.tif", tifffile.tiffcomment("in.ome.tif").replace("<Image", lens + "<Image")
    )
    copy("in.ome.tif", "-o", "between.ome.zarr")
    copy("between.ome.zarr", "-o", "out.ome.tif")
    for name in ("in.ome.tif", "out.ome.tif"):
        assert read(name).optics[0].pinhole == (projected and airy_units(projected, 600, 0.1))


def test_leica_s_one_pinhole_is_fewer_airy_units_in_red(folder):
    specimens.lif("in.lif", EmissionWavelengthForPinholeAiryCalculation=580)
    diameter = 0.9 * 1.22 * 0.58 / 1.4
    found = [each.pinhole for each in read("in.lif").optics]
    assert found == [airy_units(diameter, emission, 1.4) for emission in (520, 593)]


@pytest.mark.parametrize(("axis", "emission", "excitation"), [(5, 530, 488), (9, 520, 510)])
def test_a_lambda_scan_s_pages_have_their_own_wavelengths(folder, axis, emission, excitation):
    more = (
        f'<DimensionDescription DimID="{axis}" NumberOfElements="2" Origin="4.9e-7" Length="2e-8" '
        f'Unit="m" BytesInc="{STACK.nbytes}" BitInc="0"/>'
    )
    specimens.lif("in.lif", more=more, pixels=np.stack([STACK, STACK + 1]))
    found = read("in.lif", 1)
    np.testing.assert_array_equal(found.pixels, STACK + 1)
    assert (found.optics[0].emission, found.optics[0].excitation) == (emission, excitation)


ZEISS = """ SizeC = 3
Information|Image|Channel|AcquisitionMode #1 = LaserScanningConfocalMicroscopy
Information|Image|Channel|AcquisitionMode #2 = LaserScanningConfocalMicroscopy
Information|Image|Channel|AcquisitionMode #3 = LaserScanningConfocalMicroscopy
Information|Image|Channel|EmissionWavelength #1 = 460
Information|Image|Channel|EmissionWavelength #2 = 610
Information|Image|Channel|Name #1 = Ch1-T1
Information|Image|Channel|Name #2 = T PMT-T1
Information|Image|Channel|Name #3 = Ch2-T2
Information|Instrument|Objective|Immersion = Water
Information|Instrument|Objective|LensNA = 1.2
"""
INFOS = {
    "CZI": (ZEISS, 1.333, [("confocal", 460), ("transmitted", None), ("confocal", 610)]),
    "ND2": (
        "Modality #1 = Widefield Fluorescence, Spinning Disk Confocal\nModality #2 = Brightfield\n"
        "Emission wavelength = 525\nNumerical Aperture = 1.2\nRefractive Index = 1.406",
        1.406,
        [("spinning-disc", 525), ("transmitted", None)],
    ),
    "LIF": (
        "Image|ATLConfocalSettingDefinition|NumericalAperture = 1.2\n"
        "Image|ATLConfocalSettingDefinition|RefractionIndex = 1.46",
        1.46,
        [("confocal", None)] * 2,
    ),
    "LSM": (
        "Recording Objective #1 = C-Apochromat 40x/1.20 W Korr\n"
        "DetectionChannel SPI Wavelength Start #1 = 500\n"
        "DetectionChannel SPI Wavelength End #1 = 550\n"
        "DataChannel Name #1 = Ch1\nDataChannel Name #2 = ChD",
        1.333,
        [("confocal", 525), ("transmitted", None)],
    ),
    "OIB": (
        "[Channel 2 Parameters] EmissionWavelength = 572\n"
        "[Channel 1 Parameters] EmissionWavelength = 461\nObjectiveLens NAValue = 1.2",
        None,
        [("confocal", 461), ("confocal", 572)],
    ),
    "OIR": (
        "- objectiveLens naValue = 1.2\n- objectiveLens refraction = 1.406\n"
        "- channel startWavelength #1 = 430\n- channel startWavelength #2 = 500\n"
        "- channel endWavelength #1 = 470\n- channel endWavelength #2 = 540",
        1.406,
        [("confocal", 450), ("confocal", 520)],
    ),
}


@pytest.mark.parametrize("origin", INFOS)
def test_the_optics_in_fiji_s_info(folder, origin):
    info, index, channels = INFOS[origin]
    found = fiji(STACK[0, : len(channels)], Info=info).optics
    assert {(each.na, each.immersion_index) for each in found} == {(1.2, index)}
    assert [(each.modality, each.emission) for each in found] == channels


def test_a_channel_that_fiji_split_off_is_known_only_by_its_labels(folder):
    labels = [f"c:3/3 z:{at}/3 - cells.czi #1" for at in (1, 2, 3)]
    assert fiji(STACK[0], "ZYX", Info=ZEISS, Labels=labels).optics[0].emission == 610
    (optics,) = fiji(STACK[0], "ZYX", Info=ZEISS).optics
    assert (optics.na, optics.emission) == (1.2, None)


def test_the_info_of_several_series(folder):
    key = "Image|ATLCameraSettingDefinition|NumericalAperture"
    info = f"overview {key} = 0.3\ncell {key} = 1.4"
    assert not fiji(Info=info).optics
    found = fiji(Info=info, Labels=["c:1/2 - cell", "c:2/2 - cell"]).optics[0]
    assert (found.na, found.modality) == (1.4, "widefield")


def colours_in(copy, source):
    """As the OME-TIFF and the OME-Zarr show them, which must agree."""
    copy(source, "-o", "out.ome.tif")
    copy(source, "-o", "out.ome.zarr")
    found = [each["color"] for each in ngff("out.ome.zarr")["omero"]["channels"]]
    stated = ome_pixels("out.ome.tif").channels
    assert [bytes(each.color.as_rgb_tuple()).hex().upper() for each in stated] == found
    return found


def test_channels_keep_their_colours(copy):
    specimens.lif("in.lif")
    assert colours_in(copy, "in.lif") == ["00FF00", "FF00FF"]
    Path("out.ome.zarr").rename("in.ome.zarr")
    Path("out.ome.tif").rename("in.ome.tif")
    assert colours_in(copy, "in.ome.zarr") == colours_in(copy, "in.ome.tif") == ["00FF00", "FF00FF"]
    specimens.nd2("in.nd2")
    assert colours_in(copy, "in.nd2") == ["FF8000"]
    with czi.create_czi("in.czi") as file:
        file.write(STACK[0, 0])
        tint = czi.ChannelDisplaySettingsDataClass(
            True, czi.TintingMode.Color, czi.Rgb8Color(255, 64, 0), 0.0, 1.0
        )
        file.write_metadata(display_settings={0: tint})
    assert colours_in(copy, "in.czi") == ["FF4000"]
    ramps = np.multiply.outer([[1, 0, 0], [0, 1, 1]], np.arange(256)).astype(np.uint8)
    fiji(LUTs=list(ramps))
    assert colours_in(copy, "in.tif") == ["FF0000", "00FFFF"]


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_a_single_channel_keeps_imagej_s_lookup_table(copy, dtype):
    table = np.outer([0, 256, 0], np.arange(256)).astype(np.uint16)
    tifffile.imwrite("in.tif", specimens.BYTES[..., 0], imagej=True, colormap=table)
    with tifffile.TiffFile(copy("in.tif", "--dtype", dtype)["output"]) as file:
        np.testing.assert_array_equal(file.pages.first.colormap, table)
    assert colours_in(copy, "in.tif") == ["00FF00"]


def test_floats_in_ome_zarr_are_displayed_over_their_own_range(copy):
    specimens.lif("in.lif")
    copy("in.lif", "--dtype", "float32", "-o", "out.ome.zarr")
    ends = [each["window"]["end"] for each in ngff("out.ome.zarr")["omero"]["channels"]]
    assert ends == pytest.approx(STACK.max(axis=(1, 2, 3)))


def test_an_interval_in_any_unit(copy):
    clock = {"name": "t", "type": "time", "unit": "minute"}
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1.5, 1, 1]}]}
    image = {"axes": [clock, "y", "x"], "datasets": [level]}
    group = zarr.open_group("in.zarr", mode="w", attributes={"multiscales": [image]})
    group.create_array("0", data=STACK[0])
    copy("in.zarr", "-o", "out.tif")
    assert ome_pixels("out.tif").time_increment == 90
    specimens.nd2("in.nd2")
    specimens.lsm("in.lsm")
    assert (read("in.nd2").interval, read("in.lsm").interval) == (0.25, 2.5)
    assert fiji(STACK[0], "TYX", finterval=2, tunit="min").interval == 120
    assert ome(STACK[0], "TYX", TimeIncrement=40, TimeIncrementUnit="ms").interval == 0.04
    assert ome(STACK[0], "TYX", Plane={"DeltaT": [0, 2, 4]}).interval == 2


def test_uneven_time_stamps_are_carried_and_give_no_interval(copy):
    assert ome(STACK[0], "TYX", Plane={"DeltaT": [0, 1, 60]}).interval is None
    copy("in.ome.tif", "-o", "between.ome.zarr")
    copy("between.ome.zarr", "-o", "out.ome.tif")
    assert [each.delta_t for each in ome_pixels("out.ome.tif").planes] == [0, 1, 60]


def test_the_marks_of_an_earlier_deconvolution(folder):
    for name, is_marked in {"Series004_Lng": 1, "Image002_ICC": 1, "HeLa_ICC": 0}.items():
        specimens.lif("in.lif", name)
        assert read("in.lif").deconvolved == is_marked
    for name, is_marked in {"a_R3D_D3D.dv": 1, "a_SIR.dv": 1, "a_sirna_R3D.dv": 0}.items():
        specimens.deltavision(name)
        assert read(name).deconvolved == is_marked
    for text, is_marked in {
        "Clarify.ai ON": 1,
        "Deconvolved 20 it.": 1,
        "Clarify.ai OFF": 0,
    }.items():
        specimens.nd2("in.nd2", description=text)
        assert read("in.nd2").deconvolved == is_marked
    for strength in (0, 4.5):
        key = "Information|Processing|Airyscan|Channel|SuperResolutionParameter #1"
        assert fiji(Info=f"{key} = {strength}").deconvolved == bool(strength)
    assert ome(Name="nuclei_cmle").deconvolved
    assert not ome(Description="raw stack for deconvolution, not deconvolved").deconvolved


def test_an_imagej_stack_remembers_that_it_was_restored(copy):
    assert not fiji(Info="notes").deconvolved
    assert read(copy("in.tif")["output"]).deconvolved


def test_floats_take_on_imagej_s_linear_calibration(copy):
    fiji(cf=0, c0=-100.0, c1=0.5, vunit="photons")
    with tifffile.TiffFile(copy("in.tif", "--dtype", "float32")["output"]) as file:
        np.testing.assert_allclose(file.asarray(), STACK[0, :2] / 2 - 100, atol=0.01)
        assert (file.imagej_metadata["vunit"], file.imagej_metadata.get("cf")) == ("photons", None)


def test_real_files():
    assert read(data("unseen", "Airyscan.czi")).deconvolved
    assert read(data("microscope", "CD_s_1_t_3_c_2_z_5.czi")).times == (0, 60.075, 120.15)
    assert read(data("unseen", "example-timelapse.nd2")).interval == pytest.approx(0.50016)
    assert read(data("microscope", "test.lsm")).channel_colours == ("FF0000",)
    sweep = data("unseen", "LeicaLASX_wavelength-sweep_example.lif")
    assert [read(sweep, page).optics[0].emission for page in (0, 20)] == pytest.approx(
        [555, 610], 1e-3
    )
    stack = read(data("unseen", "xyzc_16bit__dna_conf_wf.tif"))
    assert [each.modality for each in stack.optics] == ["confocal", "widefield"]


def test_sted_and_two_photon_are_known_in_a_lif_and_an_nd2(folder):
    specimens.lif("in.lif", IsSTEDActive=1)
    specimens.nd2("in.nd2", plane={"uiModalityMask": 0x10201})
    assert [read(name).optics[0].modality for name in ("in.lif", "in.nd2")] == [
        "sted",
        "two-photon",
    ]


@pytest.mark.parametrize(("shear", "status"), [("Skew60", 2), ("None", 0)])
def test_a_lattice_stack_is_refused_until_it_is_deskewed(cli, shear, status):
    lines = {
        "Image|Channel|AcquisitionMode": "LatticeLightsheet",
        "Image|Channel|EmissionWavelength": 520,
        "Image|Z|ZAxisShear": shear,
        "Instrument|Objective|LensNA": 1.0,
    }
    info = "\n".join(f"Information|{key} = {value}" for key, value in lines.items())
    assert fiji(STACK[0], "ZYX", Info=info).optics[0].modality == "light-sheet"
    message = cli("run in.tif --voxel 0.3,0.1,0.1 --optics sheet=1", status=status).stderr
    assert ("deskew it first" in message) == bool(status)
