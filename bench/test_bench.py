"""The benchmarks' own instruments: the scorer and the rival."""

import shutil
import tempfile
import unittest
from pathlib import Path

import numpy as np

from bench import bootstrap, report
from bench.cases import Case, Run

CASES = Path(__file__).parent.parent / "testdata" / "cases" / "nonlinear"


class Instruments(unittest.TestCase):
    def test_error_is_in_posterior_deviations(self):
        case = Case(CASES / "range-only")
        means, covariances = case.reference
        shifted = means + np.linalg.cholesky(covariances) @ [0.6, 0, 0.8, 0]
        self.assertAlmostEqual(case.error(Run(shifted, 0)), 0.5)

    @unittest.skipUnless(shutil.which("g++"), "needs g++")
    def test_rival_converges_to_the_reference(self):
        for name, flags, bound in (
            ("geometric-growth", bootstrap.SCALAR, 0.015),
            ("range-only", bootstrap.VECTORISED, 0.04),
        ):
            with self.subTest(name), tempfile.TemporaryDirectory() as scratch:
                case = Case(CASES / name)
                self.assertLess(case.error(bootstrap.Bootstrap(case, Path(scratch), flags)(200_000, 1)), bound)

    def test_splice_replaces_only_its_own_block(self):
        page = report.splice(report.splice("top\n", "a", "old"), "b", "other")
        self.assertEqual(report.splice(page, "a", r"new \1"), page.replace("old", r"new \1"))
