"""Every form of one unsymmetric lossy scene must give the clean file's image."""

import h5py
import numpy as np
import pytest
import scipy.io

import torchprolate as tp
from torchprolate.prolate.quadrature import equispaced
from torchprolate.scattering import Disc, cylinder_far_field

K = 6.0
DISCS = [Disc(0.3, 0.6 + 0.2j, (0.3, 0.2)), Disc(0.2, 0.4, (-0.4, -0.1))]
OBS, INC = equispaced(40), equispaced(36)


def field(observation=OBS, incidence=INC):
    return cylinder_far_field(DISCS, K, tp.Acquisition(observation, incidence)).numpy()


F = field()
CLEAN = tp.LowRankInverse(K, tp.Acquisition(40, 36))(F).image


def image(path, **options):
    found = tp.load(path, **options)
    return tp.LowRankInverse(found.wavenumber, found.acquisition)(found.data).image


def save_npz(path, arrays):
    with path.open("wb") as stream:
        np.savez(stream, **arrays)


def save_h5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            value = np.atleast_2d(value).T
            if value.dtype.kind == "c":
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "a.npz": save_npz,
    "mesure n°1 é.NPZ": save_npz,
    "v5.Mat": lambda path, arrays: scipy.io.savemat(path, arrays, appendmat=False),
    "v73.mat": save_mat73,
    "a.H5": save_h5,
}
BOTH_ENDS = np.linspace(0, 2 * np.pi, 41), np.linspace(-np.pi, np.pi, 37)
GAPS = np.where(np.random.default_rng(0).random(F.shape) < 0.05, np.nan, F)
FORMS = {
    "clean": ({}, {}),
    "scalar as matrix": ({"wavenumber": np.array([[6]])}, {}),
    "single precision": ({"far_field": F.astype("c8"), "observation": OBS.astype("f4")}, {}),
    "row and column": ({"observation": OBS[None], "incidence": INC[:, None]}, {}),
    "from -pi": ({"far_field": field(OBS - np.pi), "observation": OBS - np.pi}, {}),
    "clockwise": ({"far_field": field(-OBS, -INC), "observation": -OBS, "incidence": -INC}, {}),
    "both ends": (
        {"far_field": field(*BOTH_ENDS), "observation": BOTH_ENDS[0], "incidence": BOTH_ENDS[1]},
        {},
    ),
    "both ends, no angles": ({"far_field": field(BOTH_ENDS[0])}, {}),
    "parts apart": ({"far_field": None, "far_field_real": F.real, "far_field_imag": F.imag}, {}),
    "parts on a last axis": ({"far_field": np.stack([F.real, F.imag], axis=-1)}, {}),
    "parts by name": ({"far_field": None, "A": F.real, "B": F.imag}, {"variable": "A,B"}),
    "parts in halves": ({"far_field": np.hstack([F.real, F.imag])}, {"parts": "halves"}),
    "parts alternating": ({"far_field": F.view(float)}, {"parts": "alternate"}),
    "not measured": ({"far_field": GAPS}, {}),
    "only candidate": ({"far_field": None, "U": F, "q": np.ones((5, 5))}, {}),
    "names": (
        {"far_field": None, "wavenumber": None, "U": field(-OBS), "V": F, "k": K, "phi": -OBS},
        {"variable": "U", "wavenumber_variable": "k", "observation_variable": "phi"},
    ),
    "sources in rows": ({"far_field": F.T, "observation": OBS}, {"sources_in_rows": True}),
    "time": ({"far_field": F.conj()}, {"conjugate": True}),
    "positions": ({"far_field": field(OBS, INC + np.pi)}, {"source_positions": True}),
    "degrees": (
        {"observation": np.arange(0, 360, 9), "incidence": np.rad2deg(INC)},
        {"degrees": True},
    ),
    "colton-kress": (
        {"far_field": (F * np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * K)).conj()},
        {"colton_kress": True, "conjugate": True},
    ),
    "sound": ({"wavenumber": None}, {"frequency": K * 343 / (2 * np.pi), "wave_speed": 343}),
}


def native(change):
    arrays = {"far_field": F, "wavenumber": K} | change
    return {name: value for name, value in arrays.items() if value is not None}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, rel, name, form):
    change, options = FORMS[form]
    WRITERS[name](tmp_path / name, native(change))
    assert rel(image(name, **options), CLEAN) < 1e-4


@pytest.mark.parametrize("form", [form for form in FORMS if FORMS[form][1]])
def test_flags_are_the_keywords(command, rel, form):
    change, options = FORMS[form]
    np.savez("a.npz", **native(change))
    flags = [
        f"--{key.replace('_', '-')}" + ("" if v is True else f"={v}") for key, v in options.items()
    ]
    result = command("reconstruct", "a.npz", *flags, "--output", "out.npz")
    assert (result.status, result.err.count("\n")) == (0, 1)
    assert "too strong for the fixed layer" in result.err
    assert rel(np.load("out.npz")["image"], CLEAN) < 1e-4


def test_npy_text_structs_and_attributes(rel):
    np.save("a.npy", np.asfortranarray(F.astype(">c16")))
    np.savetxt("a.dat", F)
    scipy.io.savemat("a.mat", {"scan": {"far_field": F, "wavenumber": K, "title": "text"}})
    with h5py.File("a.h5", "w") as file:
        file["run/far_field"] = F
        file["run"].attrs["wavenumber"] = K
    for found in (
        image("a.npy", wavenumber=K),
        image("a.dat", wavenumber=K),
        image("a.mat"),
        image("a.h5"),
    ):
        assert rel(found, CLEAN) < 1e-4


@pytest.mark.parametrize("name", WRITERS)
def test_stacks(tmp_path, rel, name):
    scale = np.arange(1, 7).reshape(2, 3, 1, 1)
    WRITERS[name](tmp_path / name, native({"far_field": scale * F}))
    assert rel(image(name), scale * CLEAN.numpy()) < 1e-4
    WRITERS[name](tmp_path / name, native({"far_field": np.stack([F, 2 * F], axis=-1)}))
    assert rel(image(name, scans_last=True)[1], 2 * CLEAN) < 1e-4


def test_several_wavenumbers(rel):
    np.savez("a.npz", far_field=np.stack([2 * F, F]), wavenumber=[3.0, K])
    assert rel(image("a.npz", wavenumber=K), CLEAN) < 1e-4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"far_field": None, "U": F, "V": F}, "U (40, 36), V (40, 36). Name one with --variable"),
        ({"observation": np.rad2deg(OBS)}, "--degrees"),
        ({"wavenumber": None, "k": 3}, "k = 3; --wavenumber-variable"),
        ({"theta": -OBS}, "--observation-variable"),
        ({"far_field": F.T, "observation": OBS, "incidence": INC}, "--sources-in-rows"),
        (
            {"far_field": np.stack([F, F], axis=-1), "observation": OBS, "incidence": INC},
            "--scans-last",
        ),
        ({"far_field": F.real}, "are real"),
        ({"far_field": F * np.nan}, "all NaN"),
        ({"far_field": np.array([F, None], dtype=object)}, "never unpickled"),
        ({"far_field": np.stack([F, F]), "wavenumber": [3.0, K]}, "2 frequencies"),
        ({"far_field": np.ones((5000, 2), complex)}, "4096"),
        ({"wavenumber": -3}, "wavenumber is -3"),
        ({"format_version": 4}, "Upgrade"),
    ],
)
def test_ambiguous_and_bad_files(refused, change, message):
    np.savez("scan.npz", **native(change))
    line = refused("reconstruct", "scan.npz", "--output", "out.npz")
    assert "scan.npz" in line
    assert message in line


@pytest.mark.parametrize("name", [*WRITERS, "a.npy", "a.csv"])
@pytest.mark.parametrize("damage", ["empty", "truncated", "foreign"])
def test_damaged_files(tmp_path, refused, name, damage):
    path = tmp_path / name
    others = {
        "a.npy": lambda p, _: np.save(p, F),
        "a.csv": lambda p, _: np.savetxt(p, F, delimiter=","),
    }
    (WRITERS | others)[name](path, native({}))
    whole = path.read_bytes()
    path.write_bytes(
        {
            "empty": b"",
            "truncated": whole[: len(whole) * 5 // 9],
            "foreign": b"\x89PNG\r\n\x1a\n\0" * 30,
        }[damage]
    )
    assert name in refused(
        "reconstruct", name, "--wavenumber", K, "--output", "out.npz", "--plot", "out.png"
    )


def test_a_huge_array_is_refused_before_it_is_read():
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("far_field", (10**7, 40, 36), "c8", chunks=(1, 40, 36))[0] = F
        file["wavenumber"] = K
    with pytest.raises(ValueError, match="limit of 4 GiB"):
        tp.load("huge.h5")
