"""Lead names, their order, and the leads that follow from others."""

from collections.abc import Iterable
from typing import Literal

LIMB = ("I", "II", "III", "aVR", "aVL", "aVF")
LIMB_ELECTRODES = ("RA", "LA", "LL")
CHEST = ("V1", "V2", "V3", "V4", "V5", "V6")
STANDARD = LIMB + CHEST
FRANK = ("VX", "VY", "VZ")
ORTHOGONAL = ("X", "Y", "Z")
LOOP = "loop"

#: The papers' order: the chest leads, then the limb leads as Cabrera arranged them.
PROFILE_ORDER = (*CHEST, "aVL", "I", "-aVR", "II", "aVF", "III")

#: Each limb lead as weights of I and II.
LIMB_WEIGHTS = {
    "I": (1.0, 0.0),
    "II": (0.0, 1.0),
    "III": (-1.0, 1.0),
    "aVR": (-0.5, -0.5),
    "aVL": (1.0, -0.5),
    "aVF": (-0.5, 1.0),
}

Transform = Literal["dower", "kors"]
TRANSFORM_INPUTS = (*CHEST, "I", "II")

#: Rows are X (left), Y (down) and Z (back); columns follow TRANSFORM_INPUTS.
#: Edenbrandt and Pahlm 1988; Kors and others 1990.
TRANSFORMS = {
    "dower": (
        (-0.172, -0.074, 0.122, 0.231, 0.239, 0.194, 0.156, -0.010),
        (0.057, -0.019, -0.106, -0.022, 0.041, 0.048, -0.227, 0.887),
        (-0.229, -0.310, -0.246, -0.063, 0.055, 0.108, 0.022, 0.102),
    ),
    "kors": (
        (-0.13, 0.05, -0.01, 0.14, 0.06, 0.54, 0.38, -0.07),
        (0.06, -0.02, -0.05, 0.06, -0.17, 0.13, -0.07, 0.93),
        (-0.43, -0.06, -0.14, -0.20, -0.11, 0.31, 0.11, -0.23),
    ),
}

_RANK = {lead: i for i, lead in enumerate((*PROFILE_ORDER, "aVR", *ORTHOGONAL, LOOP, *FRANK))}


def in_profile_order(leads: Iterable[str]) -> list[str]:
    """Sort distinct leads as the papers do. Other names follow, with A2 before A10."""
    return sorted(
        set(leads),
        key=lambda lead: (_RANK.get(lead, len(_RANK)), lead.rstrip("0123456789"), len(lead), lead),
    )


def derivations(known: Iterable[str], transform: Transform) -> dict[str, dict[str, float]]:
    """Return each lead that the known ones determine, as weights of known or earlier leads."""
    have = set(known)
    derived: dict[str, dict[str, float]] = {}
    limb = [lead for lead in LIMB if lead in have]
    if len(limb) >= 2:
        first, second = limb[:2]
        (a, b), (c, d) = LIMB_WEIGHTS[first], LIMB_WEIGHTS[second]
        determinant = a * d - b * c
        for lead, (of_i, of_ii) in LIMB_WEIGHTS.items():
            if lead not in have:
                derived[lead] = {
                    first: (of_i * d - of_ii * c) / determinant,
                    second: (of_ii * a - of_i * b) / determinant,
                }
    have |= derived.keys()
    if "aVR" in have and "-aVR" not in have:
        derived["-aVR"] = {"aVR": -1.0}
    if have.issuperset(TRANSFORM_INPUTS) and have.isdisjoint(ORTHOGONAL):
        for lead, weights in zip(ORTHOGONAL, TRANSFORMS[transform], strict=True):
            derived[lead] = dict(zip(TRANSFORM_INPUTS, weights, strict=True))
    return derived
