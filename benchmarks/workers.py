"""How much sooner 8 workers finish a bivariate PDD of a model that sleeps for a second."""

import time

from distributed import LocalCluster

import rbdo


def sleepy(x):
    time.sleep(1)
    return {"y": x.prod()}


def seconds(workers):
    problem = rbdo.Problem(sleepy, inputs={"x": rbdo.Normal(mean=1, std=0.1, size=4)})
    start = time.perf_counter()
    runs = rbdo.analyze(problem, "variance(y)", method=rbdo.PDD(), workers=workers).runs
    return time.perf_counter() - start, runs


if __name__ == "__main__":
    alone, runs = seconds(1)
    local = seconds(8)[0]
    addresses = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with LocalCluster(n_workers=8, threads_per_worker=1, host="127.0.0.1", **addresses) as cluster:
        dask = seconds(cluster.scheduler_address)[0]
    print(f"{runs} runs: one worker {alone:.1f} s")
    for name, took in (("8 local processes, with their start", local), ("8 Dask workers", dask)):
        print(f"{name}: {took:.1f} s, {alone / took:.1f} times sooner")
