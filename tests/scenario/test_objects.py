"""A graph and a frame are inputs like any file."""

import shutil

import networkx as nx
import pandas as pd
import pytest

import testbed
from tests.experiments.sweeping import run_command


def dumbbell(rate_bps=1e8):
    graph = nx.Graph()
    graph.add_nodes_from(["left", "right"], kind="switch")
    graph.add_nodes_from(["a", "b"], kind="host")
    graph.add_edges_from([("a", "left"), ("b", "right")], rate_bps=1e9)
    graph.add_edge("left", "right", rate_bps=rate_bps)
    return graph


FLOWS = pd.DataFrame({"src": [0], "dst": [1], "start_s": [0.0], "bytes": [1448 * 5000]})
WIRE_BITS = 1514 * 5000 * 8


def test_a_flow_of_a_frame_crosses_a_graph_at_its_narrowest_rate():
    run = testbed.run("ecmp", topology=dumbbell(), traffic=FLOWS, backend="sim")
    assert run.summary["fct_mean_s"] == pytest.approx(WIRE_BITS / 1e8, rel=0.02)
    assert set(run.links.src) == {"left", "right", "h0", "h1"}


def test_a_stored_run_of_them_repeats_in_another_process_and_another_place(tmp_path):
    run = testbed.run("ecmp", topology=dumbbell(), traffic=FLOWS, backend="sim", out=tmp_path / "a")
    moved = shutil.move(run.path, tmp_path / "b")
    done = run_command("run", "--scenario", moved / "run.json", "--out", tmp_path / "c")
    assert done.returncode == 0, done.stderr
    assert testbed.open_run(tmp_path / "c").summary == run.summary


def test_graphs_can_be_an_axis_of_a_sweep_whose_runs_repeat(tmp_path):
    grid = {"topology": {"slow": dumbbell(1e8), "fast": dumbbell(4e8)}}
    testbed.sweep("ecmp", grid=grid, traffic=FLOWS, backend="sim", out=tmp_path / "a", jobs=1)
    moved = shutil.move(tmp_path / "a", tmp_path / "b")
    table = testbed.open_sweep(moved).table.set_index("topology")
    assert table.fct_mean_s.tolist() == pytest.approx([WIRE_BITS / 1e8, WIRE_BITS / 4e8], rel=0.02)
    again = testbed.run(scenario=moved / "cells" / table.cell["fast"])
    assert again.summary["fct_mean_s"] == pytest.approx(table.fct_mean_s["fast"])
    assert again.record["scenario"]["topology"]["file"].startswith(str(moved / "inputs"))
