"""PEtab problems, against closed forms and against the standard's own cases."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import harness

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:petab")

MATHML = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
LAW = MATHML.format("<apply><times/><ci>cell</ci><ci>k</ci><ci>A</ci></apply>")
SBML = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model id="m">
<listOfCompartments><compartment id="cell" size="2"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="cell" initialConcentration="1"/>
<species id="B" compartment="cell" initialAmount="3"/></listOfSpecies>
<listOfParameters><parameter id="k" value="1"/></listOfParameters>
<listOfReactions><reaction id="r" reversible="false">
<listOfReactants><speciesReference species="A"/></listOfReactants>
<listOfProducts><speciesReference species="B" stoichiometry="2"/></listOfProducts>
<kineticLaw>{LAW}</kineticLaw></reaction></listOfReactions>
</model></sbml>"""
EVENT = f"""<listOfEvents><event id="e"><trigger>{MATHML.format("<true/>")}</trigger>
<listOfEventAssignments><eventAssignment variable="A">{MATHML.format("<cn>1</cn>")}
</eventAssignment></listOfEventAssignments></event></listOfEvents>"""
TIMES, STARTS = np.arange(1.0, 9), {"low": 1, "high": 4}


def exact(k):
    """B, in the two conditions."""
    return 1.5 + 2 * np.outer([*STARTS.values()], 1 - np.exp(-k * TIMES))


MEASURED = exact(0.4) * np.random.default_rng(0).lognormal(0, 0.02, (2, len(TIMES)))


@pytest.fixture
def problem(tmp_path):
    def write(scale="lin", sbml=SBML, distribution="normal"):
        tables = {
            "condition": [("conditionId", "A"), *STARTS.items()],
            "observable": [
                (
                    "observableId",
                    "observableFormula",
                    "noiseFormula",
                    "observableTransformation",
                    "noiseDistribution",
                ),
                ("b", "B", 0.1, scale, distribution),
            ],
            "measurement": [("observableId", "simulationConditionId", "time", "measurement")]
            + [
                ("b", label, *pair)
                for label, own in zip(STARTS, MEASURED, strict=True)
                for pair in zip(TIMES, own, strict=True)
            ],
            "parameter": [
                (
                    "parameterId",
                    "parameterScale",
                    "lowerBound",
                    "upperBound",
                    "nominalValue",
                    "estimate",
                ),
                ("k", "log10", 1e-3, 1e3, 2, 1),
            ],
        }
        for name, rows in tables.items():
            (tmp_path / f"{name}.tsv").write_text("\n".join("\t".join(map(str, e)) for e in rows))
        (tmp_path / "model.xml").write_text(sbml)
        files = {f"{name}_files": [f"{name}.tsv"] for name in tables if name != "parameter"}
        entries = {"format_version": 1, "parameter_file": "parameter.tsv"}
        entries["problems"] = [files | {"sbml_files": ["model.xml"]}]
        (path := tmp_path / "problem.yaml").write_text(yaml.safe_dump(entries))
        return path

    return write


@pytest.mark.parametrize(
    ("scale", "law"),
    [
        ("lin", stats.norm(exact(2), 0.1)),
        ("log", stats.lognorm(0.1, scale=exact(2))),
        ("log10", stats.lognorm(0.1 * np.log(10), scale=exact(2))),
    ],
)
def test_the_likelihood_at_the_nominal_values_is_the_closed_forms(problem, scale, law):
    found = harness.preview(problem(scale)).log_likelihood
    assert found == pytest.approx(law.logpdf(MEASURED).sum(), rel=1e-5)


@pytest.mark.slow
def test_a_problem_and_the_model_file_made_from_it_give_the_same_fit(problem, tmp_path):
    path = harness.init(problem(), out=tmp_path / "own.toml")
    first, second = (
        harness.fit(each, folds=0, out=tmp_path / each.stem, report=False, progress=False)
        for each in (problem(), path)
    )
    assert first.best.metrics["k"] == pytest.approx(second.best.metrics["k"])
    assert first.best.metrics["k"]["mean"] == pytest.approx(0.4, rel=0.05)
    best = max(stats.norm(exact(k), 0.1).logpdf(MEASURED).sum() for k in np.linspace(0.3, 0.5, 999))
    assert first.best.diagnostics["log_likelihood"] == pytest.approx(best, abs=0.5)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"distribution": "laplace"}, "(?i)laplace"),
        ({"sbml": SBML.replace("</model>", f"{EVENT}</model>")}, "event"),
        ({"sbml": "not XML"}, "problem.yaml"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(problem, changes, named):
    with pytest.raises(harness.InputError, match=named):
        harness.preview(problem(**changes))


@pytest.mark.parametrize("text", ["", "a: [", "- 1", "format_version: 1"])
def test_a_yaml_file_that_is_no_problem_is_refused(tmp_path, text):
    (path := tmp_path / "problem.yaml").write_text(text)
    with pytest.raises(harness.InputError, match="PEtab"):
        harness.preview(path)


def test_a_missing_table_is_named(problem):
    (path := problem()).with_name("condition.tsv").unlink()
    with pytest.raises(harness.InputError, match=r"condition\.tsv"):
        harness.preview(path)


@pytest.mark.parametrize("case", range(1, 21))
def test_the_standards_cases_have_their_likelihood_unless_they_preequilibrate(public_data, case):
    folder = public_data / "petab" / "suite" / f"{case:04}"
    if not folder.exists():
        pytest.skip("needs PEtab's test suite")
    path = folder / f"_{case:04}.yaml"
    if "preequilibration" in (folder / "_measurements.tsv").read_text():
        with pytest.raises(harness.InputError, match="equilibration"):
            harness.preview(path)
    else:
        expected = yaml.safe_load(path.with_stem(f"{path.stem}_solution").read_text())["llh"]
        assert harness.preview(path).log_likelihood == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.regression
@pytest.mark.parametrize("seed", range(10))
def test_boehms_optimum_is_found_from_guesses_that_are_ten_times_off(public_data, tmp_path, seed):
    if not (source := public_data / "petab" / "Boehm_JProteomeRes2014").exists():
        pytest.skip("needs Boehm's problem from the PEtab benchmark collection")
    for each in source.iterdir():
        (tmp_path / each.name).write_bytes(each.read_bytes())
    (problem,), (path,) = tmp_path.glob("*.yaml"), tmp_path.glob("parameters*")
    published, table = harness.preview(problem).log_likelihood, pd.read_csv(path, sep="\t")
    guesses = table.nominalValue * 10.0 ** np.random.default_rng(seed).choice([-1, 1], len(table))
    table.loc[table.estimate == 1, "nominalValue"] = guesses.clip(
        table.lowerBound, table.upperBound
    )
    table.to_csv(path, sep="\t", index=False)
    fitted = harness.fit(problem, folds=0, out=tmp_path / "fit", report=False, progress=False)
    assert fitted.best.diagnostics["log_likelihood"] > published - 1
