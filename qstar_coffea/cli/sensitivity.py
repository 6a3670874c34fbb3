import json
from typing import Any

import click

from qstar_coffea.cli import _model


@click.command("sensitivity")
@_model.template_options
@click.option(
    "--likelihood",
    type=click.Choice(["standard", "paper"]),
    default="standard",
    show_default=True,
    help="exp(-chi2/2), or the paper's exp(-chi2).",
)
@click.option("--n-eff", type=float, default=4.18e7, help="Pairs in the spectrum.  [default: 4.18e7]")
@click.option("--replicas", type=int, default=20_000, show_default=True)
@click.option("--seed", type=click.IntRange(min=0), default=1, show_default=True)
@_model.json_option
def command(likelihood: str, n_eff: float, replicas: int, seed: int, as_json: bool, **settings: Any) -> None:
    """Compare how well q* and qT constrain the TMD widths.

    This is the paper's Bayesian reweighting of pseudodata. An effective sample size below 1000 fails.
    """
    from qstar_coffea.studies.sensitivity import Reweighting

    posteriors = {}
    for observable in _model.OBSERVABLES:
        templates = _model.templates(observable, **settings)
        study = Reweighting(templates, n_eff=n_eff, likelihood=likelihood, replicas=replicas, seed=seed)
        posteriors[observable] = study.posterior()

    if as_json:
        used = {name: getattr(templates, name) for name in ("x", "z", "Q", "model")}
        used |= {"edges": templates.edges.tolist(), "likelihood": likelihood, "n_eff": n_eff}
        prior = {"mean": study.prior_mean.tolist(), "std": study.prior_std.tolist()}
        results = {observable: posterior.to_dict() for observable, posterior in posteriors.items()}
        click.echo(
            json.dumps(results | {"prior": prior, "settings": used | {"replicas": replicas, "seed": seed}})
        )
        return
    for observable, posterior in posteriors.items():
        click.echo(f"{observable}: effective sample size {posterior.effective_size:.0f}")
        click.echo(
            f"{'GeV^2':8}{'prior':>10}{'std':>10}{'posterior':>11}{'std':>10}{'gain':>7}   correlation"
        )
        for i, name in enumerate(_model.PARAMETERS):
            click.echo(
                f"{name:8}{study.prior_mean[i]:10.4g}{study.prior_std[i]:10.3g}{posterior.mean[i]:11.4g}"
                f"{posterior.std[i]:10.3g}{study.prior_std[i] / posterior.std[i]:7.1f}  "
                + " ".join(f"{value:6.3f}" for value in posterior.correlation[i])
            )
