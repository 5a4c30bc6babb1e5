from derivative_support import assert_audit, assert_exact, assert_methods_agree

from studies.maximum import study


def test_exact_answers():
    assert_exact(study, 2.0, value=7 / 3, derivative=8 / 9, digits=12)


def test_every_method_agrees():
    assert_methods_agree(study, 2.0, 8 / 9, R=200_000, h=0.01, sees=0.05)


def test_a_kink_leaves_ipa_valid():
    assert_audit(study)
