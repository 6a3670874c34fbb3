"""The public surface, a line for each promise. Run this file to print it."""

import inspect
from importlib import import_module

import click
import pydantic

import qstar_coffea as qc
from qstar_coffea.cli import main
from qstar_coffea.settings import variables

PACKAGES = ("", ".kinematics", ".theory", ".simulation", ".studies.bias", ".studies.paper")
SINGLE_NAMES = {
    ".detector.tracker": ["Tracker"],
    ".nanoevents": ["Source"],
    ".report.asymmetries": ["plot"],
    ".report.measurement": ["plot_binning", "plot_budget", "plot_fit"],
    ".studies.asymmetries": ["asymmetries"],
    ".studies.binning": ["propose"],
    ".studies.budget": ["budget"],
    ".studies.fit": ["Spectrum", "fit"],
    ".studies.hepdata": ["export"],
    ".studies.measurement": ["fit_result"],
    ".studies.plots.unfolding": ["plot_unfolded"],
    ".studies.prediction": ["predict"],
    ".studies.sensitivity": ["Reweighting"],
    ".studies.unfolding": ["unfold"],
}
INTERNAL = {"Card.differences", "Result.from_tallies", "Result.__init__", "Source.__init__"}


def arguments(name, function):
    """A new optional argument adds a line. A moved, renamed or newly required one changes a line."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")]
    required = [
        p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    yield f"{name} requires ({', '.join(required)})"
    for place, p in enumerate(parameters):
        if p.default is not p.empty:
            default = repr(p.default) if isinstance(p.default, str | float | int | None) else "..."
            yield f"{name} takes {p.name}={default}" + (f" at {place}" if p.kind != p.KEYWORD_ONLY else "")


def members(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from arguments(name, thing)
    for key in vars(thing) if inspect.isclass(thing) else ():
        if (key.startswith(("_", "model_")) and key != "__init__") or f"{thing.__name__}.{key}" in INTERNAL:
            continue
        member = getattr(thing, key)
        yield from (
            arguments(f"{name}.{key}", member)
            if inspect.isroutine(member) and not hasattr(member, "attrname")
            else [f"{name}.{key}"]
        )


def models_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, pydantic.BaseModel):
        yield annotation
    for argument in getattr(annotation, "__args__", ()):
        yield from models_in(argument)


def keys(prefix, model):
    for key, field in model.model_fields.items():
        yield f"{prefix}{key}"
        for inner in models_in(field.annotation):
            yield from keys(f"{prefix}{key}.", inner)


def surface():
    lines = [*keys("card ", qc.Card), *(f"variable {name}" for name in variables.ALL)]
    for path, names in (dict.fromkeys(PACKAGES) | SINGLE_NAMES).items():
        module = import_module(f"qstar_coffea{path}")
        for name in names or module.__all__:
            lines += members(f"qc{path}.{name}", getattr(module, name))
    context = click.Context(main)
    for name in main.list_commands(context):
        options = [p for p in main.get_command(context, name).params if isinstance(p, click.Option)]
        lines += [
            f"qstar {name}",
            *(f"qstar {name} {flag}" for p in options for flag in p.opts + p.secondary_opts),
        ]
    return sorted(set(lines))


if __name__ == "__main__":
    print("\n".join(surface()))
