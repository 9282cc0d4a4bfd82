"""A study on a Dask cluster that the test starts itself, on the loopback address."""

import numpy as np
import pytest
from benches import scenario
from numpy.testing import assert_allclose

import bench
from bench.api.uncertainty import Sweep

DRAWS = 40_000


@pytest.fixture
def cluster(peer, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    options |= {"n_workers": 2, "threads_per_worker": 1, "processes": True, "local_directory": tmp_path}
    with peer("distributed").LocalCluster(**options) as started:
        yield started


@pytest.mark.long
def test_two_workers_give_the_result_of_one_process_also_when_one_is_stopped(cluster):
    stated = scenario(pitch={"sigma": 0.01})
    alone = bench.uncertainty(stated, draws=DRAWS)
    together = bench.uncertainty(stated, draws=DRAWS, scheduler=cluster.scheduler_address)
    assert len(cluster.scheduler.workers) == 2
    done = []

    def stop_one(count):
        done.append(count)
        if len(done) == 5:
            cluster.sync(cluster.workers[0].close)

    (survived,) = Sweep(stated, {}, DRAWS, None, None).run(cluster.scheduler_address, None, stop_one)
    assert (len(cluster.scheduler.workers), sum(done)) == (1, DRAWS)
    for result in (together, survived):
        assert np.array_equal(result.statistics.histogram, alone.statistics.histogram)
        for ours, theirs in zip(result.monte_carlo, alone.monte_carlo, strict=True):
            assert_allclose(ours, theirs, rtol=1e-9, atol=1e-24)
