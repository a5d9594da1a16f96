"""Small valid specs of every family, from the spec to C that matches the reference."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from c_support import check_host
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from quantizer_support import measured_snr_db, noise
from specs_every import FAMILIES

import fbgen
from fbgen import designfile


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=5, phases=[Phase.generate])
@given(
    data=st.data(),
    bits=st.sampled_from([16, 8, 13, 24, 32]),
    rounding=st.sampled_from(["nearest", "even", "floor"]),
)
def test_the_integer_bank_follows_the_float_one_and_c_follows_it(family, data, bits, rounding):
    spec = data.draw(FAMILIES[family]())
    bank = fbgen.design({**spec, "fixed": {"input_bits": bits, "rounding": rounding}})
    fixed = designfile.loads(designfile.dumps(fbgen.quantize(bank)))
    each_band = family in ("crossover", "octave")  # a narrow band's noise varies more between draws
    assert measured_snr_db(fixed) >= fixed.min_snr_db - 0.5 * each_band
    default_db = min(80, round(6.02 * bits - 12, 2))
    if not fixed.spec.output_bits:
        assert fixed.min_snr_db >= default_db - 8 * (rounding == "floor")
    if bank.synthesis and bank.allpass is None:
        pcm, _ = noise(bank, bits)
        output = fixed.synthesize(fixed.analyze(pcm)).astype(float)
        lags = [output[lag:] @ pcm[: len(pcm) - lag] for lag in range(bank.delay + 2 * bank.period)]
        assert np.argmax(lags) == bank.offset <= bank.delay
    with TemporaryDirectory() as folder:
        assert all(outcome.words for outcome in check_host(fixed, Path(folder)))
