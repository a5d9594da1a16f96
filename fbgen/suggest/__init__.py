"""From a need to a spec: sizes a bank of every family that fits, designs them, and ranks them by cost."""

from math import inf

from fbgen import progress
from fbgen.errors import InputError, RequirementError
from fbgen.spec.rational import widest_transition
from fbgen.suggest.advice import advice
from fbgen.suggest.layouts import Layouts, layouts
from fbgen.suggest.needs import Needs
from fbgen.suggest.recipes import recipes
from fbgen.suggest.sizing import Candidate, sized

__all__ = ["Candidate", "Needs", "suggest"]

_LEAST_PROMISE = 0.8  # banks that are far too short take longest to design
_COARSENESS = (1, 1.25, 2)


def suggest(needs: Needs) -> list[Candidate]:
    """The banks that fit, cheapest first, then the nearest of each family that came close.

    Raises `RequirementError`, saying what to relax, if none fits.
    """
    adjustable = isinstance(needs.bands, str) and not needs.resolution_hz
    tried: list[Layouts] = []
    for coarseness in _COARSENESS if adjustable else _COARSENESS[:1]:
        if (layout := layouts(needs, coarseness)) not in tried:
            tried.append(layout)
            found = _candidates(needs, layout)
            if any(candidate.fits for candidate in found):
                return sorted(found, key=lambda c: (not c.fits, c.products if c.fits else -c.margin_db))
    with progress.step("Looking for what to relax"):
        raise RequirementError(advice(needs, tried[-1], found))


def _candidates(needs: Needs, layout: Layouts) -> list[Candidate]:
    if not needs.editable and layout.transition >= (widest := widest_transition(list(layout.rates))):
        raise InputError(f"--transition leaves a band no stopband; keep it below {widest * needs.nyquist:.0f} Hz")
    found: list[Candidate] = []
    for recipe in recipes(needs, layout):
        rival = min((candidate.products for candidate in found if candidate.fits), default=inf)
        if recipe.promise > _LEAST_PROMISE:
            with progress.step(f"Sizing {recipe.label}"):
                found += filter(None, [sized(needs, recipe, rival)])
    return found
