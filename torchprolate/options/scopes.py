"""The two things on which an option's effect depends: the method, and the kind of data."""

from enum import Flag, auto


class Way(Flag):
    """The method that a run takes. A fit from a direct method's image has both."""

    LAYER = auto()  # the fixed layer, with or without Rytov's transform
    BACKPROPAGATION = auto()  # Rytov's image, where the layer would be too large
    CORRECTOR = auto()
    UNROLLED = auto()
    OUTLINE = auto()  # with no image beside it
    REFINE = auto()  # the direct solver, from one start
    AUTO = auto()  # the direct solver's search
    LARGE = auto()  # either fit, on the iterative solver
    HOLOGRAMS = auto()  # their linear inverse
    VOLUME = auto()  # their fit
    BALL = auto()  # the fixed layer in three dimensions

    SMALL = REFINE | AUTO
    FLAT_FITS = SMALL | LARGE
    FITS = FLAT_FITS | VOLUME
    MODELS = CORRECTOR | UNROLLED
    FLAT = LAYER | BACKPROPAGATION | MODELS | OUTLINE | FLAT_FITS
    VOLUMES = HOLOGRAMS | VOLUME | BALL
    ANY = FLAT | VOLUMES


class Data(Flag):
    """What a source holds."""

    SCATTERED = auto()  # fields, as `far_field`
    TOTAL = auto()  # fields, with a reference scan
    MAGNITUDES = auto()
    SINOGRAM = auto()
    TRACES = auto()
    FRESNEL = auto()  # a file of the Institut Fresnel
    MEASUREMENT = auto()  # which has been read already
    HOLOGRAMS = auto()
    INTERFEROGRAMS = auto()
    INTENSITIES = auto()
    SPHERE = auto()  # far fields in three dimensions

    MATRICES = SCATTERED | TOTAL | MAGNITUDES
    FRAMES = HOLOGRAMS | INTERFEROGRAMS | INTENSITIES
    ANY = MATRICES | SINOGRAM | TRACES | FRESNEL | MEASUREMENT | FRAMES | SPHERE


_LEAVE = "Leave out {option}."
_OF_FRAMES = "{option} does not apply to this volume. Leave it out."
_OF_HOLOGRAMS = "{option}, as given, does not apply to holograms. Leave it out."
# How an option is refused. Any other name in braces is an option's too.
REFUSALS: dict[Way | Data, str] = {
    Way.BACKPROPAGATION: (
        "{option} needs the fixed layer, which would be too large at this kR. Leave it out."
    ),
    Way.LARGE: (
        "with {option} fitting the full model is out of reach above 128 in kR. Leave it out, or "
        "give a smaller {radius} or a lower {frequency}."
    ),
    Way.HOLOGRAMS: _OF_HOLOGRAMS,
    Way.VOLUME: _OF_HOLOGRAMS,
    Way.BALL: (
        "{option}, as given, does not apply to three-dimensional far fields, which only the fixed "
        "layer inverts. Leave it out."
    ),
    Data.SCATTERED: (
        "{option} does not apply to these data, which are no time traces, no sinogram and no "
        f"holograms. {_LEAVE}"
    ),
    Data.TOTAL: (
        "{option} does not apply to these data, which are total fields whose incident field sets "
        f"the sign and scale. {_LEAVE}"
    ),
    Data.MAGNITUDES: (
        "{option} does not apply to these data. They are magnitudes, which have no phase. " + _LEAVE
    ),
    Data.SINOGRAM: f"a sinogram has its own geometry and scale. {_LEAVE}",
    Data.TRACES: "{option} does not apply to time traces. Leave it out.",
    Data.FRESNEL: (
        "the conventions of an Institut Fresnel file are known and applied already. Give only the "
        "frequency, and leave out {option}."
    ),
    Data.MEASUREMENT: (
        "the options for reading a file do not apply to a Measurement. Give them to load, and "
        "leave out {option}."
    ),
    Data.HOLOGRAMS: _OF_FRAMES,
    Data.INTERFEROGRAMS: _OF_FRAMES,
    Data.INTENSITIES: _OF_FRAMES,
    Data.SPHERE: _OF_FRAMES,
}
