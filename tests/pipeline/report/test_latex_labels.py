import pytest

from pipeline.report.labels import as_latex, as_text, read_label


@pytest.mark.parametrize(
    ("label", "latex"),
    [
        ("Cap $5 & floor $1", r"Cap \$5 \& floor \$1"),
        (r"$2/3$ of $\alpha_1$", r"$2/3$ of $\alpha_1$"),
        ("$a & b$", r"$a \& b$"),
        ("$x^é$", r"$x^{\mbox{\'{e}}}$"),
        (r"$\text{my_rule 2}$", r"${\mbox{my\_rule~2}}$"),
        (r"$\mathbb{R}$", r"$\providecommand{\mathbb}{\mathrm}\mathbb{R}$"),
        (r"$\mho$", r"${\mathrm{mho}}$"),
        ("$b^ $", "$b^{} $"),
    ],
)
def test_a_label_that_matplotlib_sets_is_valid_latex(label, latex):
    assert as_latex(read_label("mine", label)) == latex


def test_amounts_of_money_are_no_formula():
    assert as_text(read_label("mine", "from $5 to $8")) == "from $5 to $8"
