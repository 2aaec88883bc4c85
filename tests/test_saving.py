import errno
import gc
import itertools
import json
import shutil
import subprocess
import sys

import attrs
import pandas as pd
import pytest
from builders import DATA, ROOT, random_plan, random_study, workshop
from pytest import approx

import battopt as bo
from battopt.files import folder
from battopt.files.folder import ResultFolder


def assert_same_tables(one, other):
    ours, theirs = one.tables(), other.tables()
    assert list(ours) == list(theirs)
    for name in ours:
        pd.testing.assert_frame_equal(ours[name], theirs[name], check_dtype=False, obj=name)
    assert one.summary() == other.summary()


@pytest.mark.parametrize("seed", range(6))
def test_random_studies_round_trip(seed, tmp_path):
    rule = bo.RecycledContent("North", targets={"Co": {2031: 0.5}}, penalty_usd_per_kg=9)
    study = (
        random_study(seed)
        .with_policy(rule, bo.GateFee(["North"], usd_per_kg=0.1))
        .with_friction(bo.sim.YieldShortfall(share=0.1))
    )
    solution = study.solve(gap=0.02) if seed % 2 else study.evaluate(random_plan(study, seed))
    solution.audit, solution.rollout = solution.replay(), solution.simulate(3)
    solution.save(tmp_path / "result", report=False)
    loaded = bo.load(tmp_path / "result")
    assert (loaded.study, loaded.plan, loaded.lower_bound_usd) == (study, solution.plan, solution.lower_bound_usd)
    assert_same_tables(loaded, solution)
    assert study.evaluate(tmp_path / "result" / "capacity.csv").expected_cost_usd == approx(
        solution.expected_cost_usd, rel=1e-12
    )


def test_every_kind_of_result_comes_back(tmp_path):
    study = workshop().with_policy(bo.RecycledContent(targets={"Co": {2030: 0.5}}, penalty_usd_per_kg=9))
    solution = study.solve()
    solution.explanation, _ = solution.explain(), solution.compliance
    swept = study.sweep({"policies.gate_fee.usd_per_kg": [0, 1]})
    for number, result in enumerate([solution, solution.simulate(2), swept, study.solve(time_limit_s=0)]):
        result.save(tmp_path / str(number), report=False)
        assert_same_tables(bo.load(tmp_path / str(number)), result)


def test_editing_a_table_leaves_the_result_alone():
    solution = workshop().solve()
    for result in solution, solution.simulate(2):
        before = {name: table.copy() for name, table in result.tables().items()}
        for table in result.tables().values():
            for column in table.select_dtypes(float):
                table.loc[:, column] += 1  # in place, which under pandas 2 reaches any array that the table wraps
        for name, table in result.tables().items():
            pd.testing.assert_frame_equal(table, before[name], obj=name)


def test_a_result_needs_none_of_the_original_files(tmp_path, short):
    (tmp_path / "prices.csv").write_text("material,market,usd_per_kg\ngraphite,virgin,9")
    solution = short.with_settings({"rows.prices": str(tmp_path / "prices.csv")}).solve()
    solution.save(tmp_path / "here", report=False)
    (tmp_path / "prices.csv").unlink()
    loaded = bo.load(shutil.move(tmp_path / "here", tmp_path / "there"))
    assert loaded.study.with_settings({"zones.US.market_share": 0.1}).chain.material("graphite").usd_per_kg == 9
    assert len(loaded.study.solve(start=loaded).history) <= 3
    assert loaded.replay().mean_cost_usd == approx(solution.expected_cost_usd)


def test_a_users_policy_comes_back_only_with_its_class(tmp_path):
    @attrs.frozen
    class Toll(bo.Policy):
        usd_per_t: float

        def add_to(self, year, zone):
            year.charge("toll", zone, self.usd_per_t * year.total("recycled", zone))

    workshop().with_policy(Toll(100)).solve().save(tmp_path, report=False)
    assert bo.load(tmp_path).study.policies == (Toll(100),)
    index = tmp_path / "saved" / "index.json"
    index.write_text(index.read_text().replace('<locals>.Toll", ', '<locals>.Gone", '))
    gc.collect()
    loaded = bo.load(tmp_path)
    assert loaded.costs.query("term == 'toll'")["cost_usd"].tolist() == approx([6400])
    with pytest.raises(bo.InputError, match="Toll.*import or define its class"):
        loaded.study.solve()


def test_files_of_format_1_still_open():
    """These files must never change: they stand for what users have stored."""
    old = DATA / "format-1"
    summary, solution = json.loads((old / "run" / "summary.json").read_text()), bo.load(old / "run")
    assert solution.expected_cost_usd == approx(summary["expected_cost_usd"])
    assert solution.rollout.mean_cost_usd == approx(summary["rollout"]["mean_cost_usd"])
    assert (solution.audit.paths, len(solution.explanation.clusters), len(solution.compliance.table) > 0) == (
        2,
        2,
        True,
    )
    study = bo.load_study(old / "study.toml")
    assert (study.chain, study.policies, study.frictions) == (
        solution.study.chain,
        solution.study.policies,
        solution.study.frictions,
    )
    assert study.evaluate(old / "run" / "capacity.csv").expected_cost_usd == approx(summary["expected_cost_usd"])
    assert solution.study.solve(start=solution).expected_cost_usd == approx(summary["expected_cost_usd"], rel=1e-4)
    assert bo.load(old / "comparison").table["expected_cost_usd"].tolist() == approx([908_000, 869_520], rel=1e-4)
    assert bo.load(old / "rollout").mean_cost_usd == approx(908_000)


def test_newer_damaged_and_missing_results(tmp_path):
    with pytest.raises(bo.InputError, match="holds no saved result"):
        bo.load(tmp_path)
    workshop().solve().save(tmp_path, report=False)
    (tmp_path / "saved" / "arrays.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(bo.InputError, match="damaged"):
        bo.load(tmp_path)
    (tmp_path / "saved" / "index.json").write_text('{"format_version": 7}')
    with pytest.raises(bo.InputError, match="format version 7"):
        bo.load(tmp_path)


def test_nothing_of_the_users_is_lost(tmp_path):
    solution = workshop().solve()
    (tmp_path / "capacity.csv").write_text("my own plan")
    with pytest.raises(bo.InputError, match="battopt did not write it"):
        solution.save(tmp_path, overwrite=True, report=False)
    (tmp_path / "capacity.csv").rename(tmp_path / "mine.csv")
    solution.save(tmp_path, report=False)
    with pytest.raises(bo.InputError, match="already holds a result"):
        solution.save(tmp_path, report=False)
    (tmp_path / "flows.csv").write_text("edited")
    solution.simulate(1).save(tmp_path, overwrite=True, report=False)
    assert [(tmp_path / name).read_text() for name in ("mine.csv", "flows.csv")] == ["my own plan", "edited"]
    assert not (tmp_path / "capacity.csv").exists()


def test_two_runs_into_one_folder_do_not_mix(tmp_path):
    with ResultFolder.claim(tmp_path, overwrite=True), pytest.raises(bo.InputError, match="another run"):
        workshop().solve().save(tmp_path, overwrite=True)


def test_a_full_disk_leaves_the_old_result(tmp_path, monkeypatch):
    workshop().solve().save(tmp_path, report=False)
    before, real, calls = (
        {f: f.read_bytes() for f in tmp_path.rglob("*") if f.is_file()},
        folder.write_durably,
        itertools.count(),
    )

    def fill_up(path, content):
        if next(calls) == 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(path, content)

    monkeypatch.setattr(folder, "write_durably", fill_up)
    with pytest.raises(bo.BattoptError, match="No space left"):
        workshop(abroad=True).solve().save(tmp_path, overwrite=True, report=False)
    assert {f: f.read_bytes() for f in tmp_path.rglob("*") if f.is_file()} == before


DIES = """
import itertools, os, sys
from pathlib import Path
from battopt.files.folder import ResultFolder
new, target, steps = Path(sys.argv[1]), sys.argv[2], itertools.count()
files = {f.relative_to(new).as_posix(): f.read_bytes() for f in new.rglob("*") if f.is_file() and f.name[0] != "."}
with ResultFolder.claim(target, overwrite=True) as folder:
    events = "open", "os.rename", "os.remove"
    sys.addaudithook(lambda event, _: event in events and next(steps) == int(sys.argv[3]) and os._exit(9))
    folder.write(files)
"""


def test_a_kill_at_any_step_leaves_one_whole_result(tmp_path):
    old, new = workshop().solve(), workshop(abroad=True).solve()
    new.save(tmp_path / "new", report=False)
    seen = []
    for step in range(0, 200, 5):
        old.save(target := tmp_path / "target", overwrite=True, report=False)
        status = subprocess.run([sys.executable, "-c", DIES, tmp_path / "new", target, str(step)], cwd=ROOT).returncode
        loaded = bo.load(target)
        seen.append(loaded.plan == new.plan)
        assert_same_tables(loaded, new if seen[-1] else old)
        assert new.study.read_plan(target) == new.study.read_plan(target / "capacity.csv") == loaded.plan
        if (target / "summary.json").exists():
            cost = json.loads((target / "summary.json").read_text())["expected_cost_usd"]
            assert pd.read_csv(target / "costs.csv")["discounted_cost_usd"].sum() == approx(cost)
        if status == 0:
            break
    assert seen == sorted(seen)
    assert min(seen.count(False), seen.count(True)) > 2
