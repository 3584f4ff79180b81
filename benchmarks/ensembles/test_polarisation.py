"""All six pairs, with plain and with pure B."""

import pytest
import skies
from ensemble import assert_unbiased_with_true_covariance


@pytest.mark.parametrize(
    ("method", "pure"), [("decoupled", False), ("decoupled", True), ("pcl-weighted", True)]
)
def test_bias_error_bars_and_covariance_between_pairs(method, pure):
    assert_unbiased_with_true_covariance(skies.POLARISED.replace(method=method, purify_b=pure), 120)
