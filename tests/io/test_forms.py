"""Files as other programs write them must give the clean file's image, or one clear line."""

import gzip
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import torchprolate as tp
from torchprolate import _arguments
from torchprolate.io.geometry import read_points
from torchprolate.scattering import Disc, cylinder_far_field

FORMS = {
    "octave.h5": ({}, 1e-5),
    "octave.txt": ({}, 1e-5),
    "octave-binary.mat": ({}, 1e-5),  # these three are from Octave 10.3, with odd neighbours
    "octave-zipped.mat": ({}, 1e-5),
    "octave-struct.mat": ({}, 1e-5),
    "version4.mat": ({}, 1e-5),
    "with-string.mat": ({}, 1e-5),
    "cell.mat": ({}, 1e-5),
    "sparse-neighbour.mat": ({}, 1e-5),
    "scans-last.mat": ({"scans_last": True}, 1e-5),
    "links.h5": ({}, 0.02),
    "packed.nc": ({}, 0.02),
    "missing-row.csv": ({}, 0.02),
    "missing-last-column.csv": ({}, 0.02),
    "spreadsheet-error.csv": ({}, 0.02),
    "parts-with-header.csv": ({"parts": "alternate"}, 1e-5),
    "row-names.csv": ({}, 1e-5),
    "pandas-spaces.txt": ({}, 1e-5),
    "scans-by-wavenumbers.npz": ({}, 1e-5),
    "wavenumbers-renamed.npz": ({"wavenumber_variable": "omega_vals"}, 1e-5),
}


@pytest.mark.parametrize("name", FORMS)
def test_forms(inputs, rel, name):
    options, bound = FORMS[name]
    image = tp.reconstruct(inputs / "forms" / name, wavenumber=6, **options).image
    clean = tp.reconstruct(inputs / "forms" / "clean.npz").image
    scans = 2 if "wavenumbers" in name else 3 if "scans_last" in options else 1
    assert image.shape[:-2].numel() == scans
    assert rel(image.reshape(-1, 64, 64)[0], clean) < bound


@pytest.mark.parametrize(
    ("name", "flag"),
    [("scans-last.mat", "--scans-last"), ("wavenumbers-renamed.npz", "--wavenumber-variable")],
)
def test_an_ambiguous_stack_is_asked_about(inputs, refused, name, flag):
    assert flag in refused("reconstruct", inputs / "forms" / name, "--wavenumber", 6)


def cells(data, spell, separator):
    return [separator.join(spell(complex(z)) for z in row) for row in data]


def write_text(path, data, random):
    separator, missing = random.choice([",", ";", "\t"]), random.choice(["NA", "NaN", "#N/A", ""])
    unit = random.choice(["i", "j", "im", "*I"])

    def spell(z):
        text = f"{z.real:.9e}{z.imag:+.9e}{unit}"
        text = text.replace("e", {"im": "f", "*I": "*^"}.get(unit, "e"))
        return missing if np.isnan(z) else text

    lines = cells(data, spell, separator)
    if random.random() < 0.5:
        header = separator.join(["", *(f"tx{j}" for j in range(data.shape[1]))])
        lines = [header, *(f"rx{j}{separator}{line}" for j, line in enumerate(lines))]
    path.write_text("\n".join([*lines, ""]))


def write_octave_text(path, data, random):
    rows = cells(data, lambda z: f"({z.real!r},{z.imag!r})", " ")
    head = "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n" * random.integers(2)
    head += f"# name: far_field\n# type: complex matrix\n# rows: {len(data)}\n"
    text = f"{head}# columns: {data.shape[1]}\n" + "\n".join([*rows, ""])
    path.write_bytes(gzip.compress(text.encode()) if random.random() < 0.5 else text.encode())


def write_octave_binary(path, data, random):
    order = random.choice(["<", ">"])

    def word(text):
        return struct.pack(f"{order}i", len(text)) + text

    head = b"Octave-1-" + (b"L\0" if order == "<" else b"B\1")
    head += word(b"far_field") + word(b"") + b"\0\xff" + word(b"complex matrix")
    shape = struct.pack(f"{order}3i", -2, *data.shape)
    path.write_bytes(head + shape + b"\7" + data.astype(f"{order}c16").tobytes("F"))


def write_mat(path, data, random):
    if random.random() < 0.3:
        return scipy.io.savemat(path, {"far_field": data}, format="4")
    others = {"note": "text", "cell": np.array(["a", 1.0], object), "S": scipy.sparse.eye(9000)}
    content = {"far_field": data} | others
    content = {"scan": content} if random.random() < 0.5 else content
    scipy.io.savemat(path, content, do_compression=bool(random.integers(2)))


def write_hdf5(path, data, random):
    with h5py.File(path, "w") as file:
        file.create_dataset("raw/u", data=data, compression=random.choice([None, "gzip"]))
        file["far_field"] = h5py.SoftLink("/raw/u") if random.random() < 0.5 else file["raw/u"]


def write_netcdf(path, data, random):
    with scipy.io.netcdf_file(path, "w") as file:
        for axis, count in zip(("observation", "incidence"), data.shape, strict=True):
            file.createDimension(axis, count)
        for name, part in (("far_field_re", data.real), ("far_field_im", data.imag)):
            variable = file.createVariable(name, "i", ("incidence", "observation"))
            variable.scale_factor, variable._FillValue = np.float64(1e-8), np.int32(-(2**31) + 1)
            variable[:] = np.nan_to_num(np.rint(part.T / 1e-8), nan=-(2**31) + 1)


WRITERS = {
    "a.csv": write_text,
    "a.txt": write_octave_text,
    "b.mat": write_octave_binary,
    "a.mat": write_mat,
    "a.h5": write_hdf5,
    "a.nc": write_netcdf,
    "a.npz": lambda path, data, _: np.savez_compressed(path, far_field=data),
}


def written(name, seed):
    random = np.random.default_rng(seed)
    disc = Disc(0.3, complex(*random.uniform(0.02, 0.1, 2)), random.uniform(-0.4, 0.4, 2))
    rig = tp.Acquisition(*(2 * random.integers(8, 12, 2)).tolist())
    data = cylinder_far_field([disc], 3.0, rig).numpy()
    gap = [np.s_[:0], np.s_[random.integers(16)], np.s_[:, random.integers(15)], np.s_[3, 0]]
    data[gap[seed % 4]] = complex(np.nan, np.nan)
    WRITERS[name](Path(name), data, random)
    return data, random


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.slow_except("a.mat", "a.txt")
def test_a_random_scan_in_a_random_form_comes_back(name):
    for seed in range(16):
        data = written(name, seed)[0]
        np.testing.assert_allclose(tp.load(name, wavenumber=3).data, data, atol=1e-7)


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_or_corrupted_file_gives_one_line_or_a_result(command, name):
    refusals = 0
    for seed in range(12):
        random = written(name, seed)[1]
        raw = bytearray(Path(name).read_bytes())
        place = random.integers(len(raw))
        raw[place : None if seed % 2 else place + 8] = b"" if seed % 2 else random.bytes(8)
        Path(name).write_bytes(raw)
        result = command("reconstruct", name, "--wavenumber", 3, "--size", 8)
        if result.status:
            (line,) = (one for one in result.err.splitlines() if "warning" not in one)
            assert line.startswith(f"torchprolate: error: {name}")
            refusals += 1
    assert refusals >= 5


def test_an_unusable_far_field_is_never_replaced_by_another_matrix(refused):
    scipy.io.savemat(
        "a.mat", {"far_field": "none", "other": np.full((16, 16), 1j), "wavenumber": 3}
    )
    assert "far_field" in refused("reconstruct", "a.mat")


def test_a_missing_filter_names_its_package(refused):
    with h5py.File("a.h5", "w") as file:
        shape = {"shape": (16, 16), "chunks": (16, 16), "dtype": complex}
        data = file.create_dataset(
            "far_field", **shape, compression=32015, allow_unknown_filter=True
        )
        data.id.write_direct_chunk((0, 0), b"zstandard")
    assert "hdf5plugin" in refused("reconstruct", "a.h5", "--wavenumber", 3)


def test_limits_count_structs_and_complex_parts(monkeypatch, refused):
    scipy.io.savemat(
        "a.mat", {"s": {"far_field": np.zeros((300, 300), complex)}}, do_compression=True
    )
    monkeypatch.setattr(_arguments, "MAX_ARRAY_BYTES", 10**6)
    assert "limit" in refused("reconstruct", "a.mat", "--wavenumber", 3)


def test_unread_geometry_is_reported(inputs):
    np.savez("a.npz", **np.load(inputs / "forms" / "clean.npz"), antenna_xy=np.ones((24, 2)))
    with pytest.warns(tp.ProlateWarning, match="antenna_xy may describe the sensors"):
        tp.load("a.npz")


@pytest.mark.parametrize("dead", [0, 5, -1])
def test_rows_of_bare_separators_are_told_from_dead_receivers(inputs, dead):
    data = np.load(inputs / "forms" / "clean.npz")["far_field"]
    lines, data[dead] = cells(data, repr, ","), np.nan
    lines[dead] = spacer = "," * 23
    Path("a.csv").write_text("\n".join(["Title", spacer, *lines, spacer, spacer, ""]))
    np.testing.assert_allclose(tp.load("a.csv", wavenumber=6).data, data)


def test_points_follow_their_header():
    Path("ports.csv").write_text("y (m),x (m)\n1,2\n3,4.5\n-1,0\n,\n")
    assert read_points(Path("ports.csv"))[0].tolist() == [2 + 1j, 4.5 + 3j, -1j]
