import numpy as np
import pytest

from edge_agent.errors import InputError
from edge_agent.fitting import fit_bundle
from edge_agent.gateway.config import load_config
from edge_agent.transforms.waveform import Waveform


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('channels = ["x"]', "channels needs rate_hz"),
        ('channels = ["x", "x"], rate_hz = 3200', "each with its own name"),
        ("window = 8", "window must be"),
        ("rate = 3200", "did you mean 'rate_hz'"),
        ("rate_hz = 1600", "waveform.rate_hz must be its bundle's, 3200"),
        ("window = 512", "waveform.window must be its bundle's, 1024"),
        ("counts_per_g = 256", "fit with --counts-per-g"),
        ('channels = ["y"], rate_hz = 3200, window = 1024', "must name its bundle's: x"),
    ],
)
def test_a_waveform_that_cannot_give_the_bundles_channels_is_refused(tmp_path, keys, message):
    values = np.random.default_rng(0).normal(size=(60, 1))
    bundle = fit_bundle(values, ["x.rms_db"], waveform=Waveform(("x",), 3200, 1024))
    (tmp_path / "b").write_bytes(bundle.to_bytes())
    (tmp_path / "c").write_text(f'[streams.p]\nstdin = true\nbundle = "b"\nwaveform = {{{keys}}}')
    with pytest.raises(InputError, match=message):
        load_config({"config": tmp_path / "c"}).load_bundles()
