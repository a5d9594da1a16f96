"""The room that a design leaves for quantization.

Requirements are checked again with rounded coefficients, so a design should pass each with
something to spare. The less it has, the longer the quantizer must make the coefficients. Every
step that chooses a design counts its room in the shares below, and the quantizer spends as much
of a figure that the spec leaves open.
"""

from math import log10

from fbgen.bank.requirements import Check

# This is the whole room of an attenuation or of a round trip's SNR.
ROOM_DB = 1.0
# This is the whole room of a passband within a standard's mask.
MASK_DB = 0.05

# A half-band decimator keeps this many times the room, since short coefficients spoil it first.
DECIMATOR = 4.0
# A design aims for the whole room.
WHOLE = 1.0
# A design that leaves this share is not searched further, and suggest may offer it.
ENOUGH = 0.5
# A design keeps only this share where more would cost a requirement.
LEAST = 0.15


def whole_db(key: str) -> float:
    """Return the whole room of a requirement, in decibels of the error that it bounds.

    Rounding noise lands directly in a stopband and in the round trip's SNR, but hardly moves
    the other figures, which get 2%.
    """
    is_sensitive = key.endswith(("min_attenuation_db", "min_reconstruction_snr_db"))
    return ROOM_DB if is_sensitive else -20 * log10(0.98)


def spare_db(check: Check, share: float) -> float:
    """Return the decibels by which a check is met beyond this share of its room; else negative."""
    if check.is_floor:
        margin_db = check.measured - check.required
    else:
        margin_db = 20 * log10(check.required / max(check.measured, 1e-300))
    return margin_db - share * whole_db(check.key)
