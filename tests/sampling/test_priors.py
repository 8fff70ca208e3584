"""What `posterior` does with a user's prior, and with Ctrl-C."""

import signal
import threading

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from problems import one_feature
from scipy.stats import norm

import bayes_posi as bp
from bayes_posi.sampling import nuts_chains

pytestmark = pytest.mark.filterwarnings("ignore::bayes_posi.ConvergenceWarning")
STATE = {"centre": 0.0}


def reads_a_variable():
    with numpyro.plate("gene", 1):
        unit = numpyro.sample("_unit", dist.Normal())
    with numpyro.handlers.scope(prefix="spare"):
        numpyro.sample("part", dist.Normal())
    return numpyro.deterministic("nu", STATE["centre"] + 0.01 * unit)


class ReadsAVariable(dist.Normal):
    def log_prob(self, value):
        return super().log_prob(value - STATE["centre"])


@pytest.mark.slow
@pytest.mark.parametrize("prior", [reads_a_variable, ReadsAVariable(0, 0.01)])
def test_each_call_uses_the_prior_as_it_then_is(prior, monkeypatch, tmp_path):
    for centre in (0.2, 0.6):
        monkeypatch.setitem(STATE, "centre", centre)
        result = bp.posterior(one_feature(), prior, chains=2, draws=200, nuts={"max_tree_depth": 2})
        assert result.summary()["estimate"].iloc[0] == pytest.approx(centre, abs=0.01)
    if prior is reads_a_variable:
        result.save(tmp_path / "fit.nc")
        idata = bp.load(tmp_path / "fit.nc").idata
        for group in ("posterior", "prior"):
            unit = idata[group]["_unit"]
            assert unit.dims == ("chain", "draw", "gene")
            np.testing.assert_allclose(idata[group]["nu"], 0.6 + 0.01 * unit)
        for site in ("_unit", "spare.part"):
            assert idata.log_prior[site].dims == idata.posterior[site].dims
            np.testing.assert_allclose(idata.log_prior[site], norm.logpdf(idata.posterior[site]))
    assert result.idata.sample_stats["tree_depth"].max() == 2


@pytest.mark.parametrize("name", ["nu", "sigma", "estimate", "chain", "draw", "feature"])
def test_a_site_that_would_be_lost_is_refused(name):
    def prior():
        return numpyro.sample("b", dist.StudentT(numpyro.sample(name, dist.Gamma(2))).expand([1]))

    with pytest.raises(bp.InputError, match=f"site named '{name}'"):
        bp.posterior(one_feature(), prior)


def test_a_discrete_site_is_refused():
    def prior():
        return numpyro.sample("on", dist.Bernoulli(0.5).expand([1])) * 1.0

    with pytest.raises(bp.InputError, match="'on' is discrete"):
        bp.posterior(one_feature(), prior)


def test_ctrl_c_stops_the_chains(monkeypatch):
    stretches, sent = [], threading.Lock()
    real = nuts_chains.progress_bar

    def interrupting(*arguments):
        def update():
            stretches.append(threading.current_thread())
            if sent.acquire(blocking=False):
                signal.raise_signal(signal.SIGINT)

        bar = real(*arguments)
        bar.update = update
        return bar

    monkeypatch.setattr(nuts_chains, "progress_bar", interrupting)
    # A shell starts a background job with this signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            bp.posterior(one_feature(), draws=2_000_000)
    finally:
        signal.signal(signal.SIGINT, before)
    for thread in set(stretches):
        thread.join()
    assert len(stretches) < 20_000  # of 400,000
