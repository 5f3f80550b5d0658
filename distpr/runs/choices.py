"""Settling a run's settings from the problem's own, the caller's, and those within a recipe."""

import re
import tomllib
from dataclasses import fields
from typing import Any

from distpr.errors import InputError
from distpr.misfits import MISFITS
from distpr.runs.problem_file import open_if_named
from distpr.schema.problem import MemoryNeeds, Model, Prescribing, Problem
from distpr.schema.settings import Settings
from distpr.solvers import METHODS
from distpr.solvers.recipe import Stage, build_stages, parse_recipe
from distpr.solvers.stopping import StopRules

HOW_IT_RUNS = ("backend", "exchange", "threads", "reproducible", "walltime", "checkpoint_every")
"""Settings that change the answer by rounding at most."""
WHEN_IT_STOPS = (*(each.name for each in fields(StopRules)), "discrepancy", "discrepancy_factor")
_FOR_ALL_RECIPES = (
    *HOW_IT_RUNS,
    "method",
    "start",
    "seed",
    "truth",
    "precision",
    "tolerance",
    "fit",
)

_WITH_OPTIONS = re.compile(r"(?:([^=\[\]]+)=)?([^=\[\]]*)(?:\[(.*)\])?")
"""Matches `label=recipe[options]`, of which the label and the options may be left out."""
_COMMA_OUTSIDE_LISTS = re.compile(r",(?![^\[]*\])")


def given_settings(problem: Problem, keys: dict[str, Any]) -> Settings:
    """The problem's own settings, overridden by arguments that are not None."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"Expected a problem, not a {type(problem).__name__}. Build a distpr.Wavefront, or "
            "read a problem file with distpr.load."
        )
    given = {k: open_if_named(Settings, k, value) for k, value in keys.items() if value is not None}
    return (problem.settings or Settings()).changed(**given)


def settings_for(problem: Problem, keys: dict[str, Any]) -> Settings:
    """Return the settings of one solve, with its recipe's options and all defaults filled in."""
    settings = given_settings(problem, keys)
    settings = settings.changed(start=settings.start or problem.default_start)
    if "precision" not in settings.model_fields_set and problem.default_precision:
        settings = settings.changed(precision=problem.default_precision)
    return split_recipe_options(settings.method, settings)[1].resolved()


def split_recipe_options(text: str, settings: Settings) -> tuple[str, Settings]:
    """The label and the settings of a recipe such as `ELS=steepest[weights=adaptive]`."""
    match = _WITH_OPTIONS.fullmatch(text.strip())
    if match is None:
        raise InputError(f"Cannot read the recipe '{text}'. Write it like 'lbfgs[memory=8]'.")
    label, recipe, assignments = match.groups("")
    own = dict(map(_assignment, _COMMA_OUTSIDE_LISTS.split(assignments) if assignments else []))
    if shared := [key for key in own if key in _FOR_ALL_RECIPES]:
        raise InputError(
            f"'{shared[0]}' cannot be set within a recipe. Give it as a flag of its own."
        )
    recipe = "".join(recipe.lower().split())
    methods = [METHODS[step.name] for step in parse_recipe(recipe) if step.name != "auto"]
    method_fields = {each.name for method in methods for each in fields(method)}
    custom = method_fields - set(Settings.model_fields)
    if parameters := {key: own.pop(key) for key in sorted(custom.intersection(own))}:
        own["parameters"] = (settings.parameters or {}) | parameters
    return label.strip() or "".join(text.split()), settings.changed(method=recipe, **own)


def _assignment(text: str) -> tuple[str, Any]:
    """Split `key=value`. The value is read as TOML, or else kept as text."""
    key, _, value = (part.strip() for part in text.partition("="))
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def stages_for(problem: Problem, settings: Settings, model: Model | None = None) -> list[Stage]:
    """Return the recipe's stages, with `auto` replaced by the model's recipe or the problem's."""
    prescribed = model.automatic_recipe if isinstance(model, Prescribing) else None
    steps = []
    for step in parse_recipe(settings.method):
        if step.name != "auto":
            steps.append(step)
        elif step.iterations is None:
            steps += parse_recipe(prescribed or problem.automatic_recipe(settings))
        else:
            raise InputError("`auto` takes no count in a recipe. Cap it with --iterations.")
    known = {each.name for kind in METHODS.values() for each in fields(kind)}
    if unknown := [name for name in settings.parameters or () if name not in known]:
        raise InputError(f"solver.parameters has '{unknown[0]}', which no method has. Remove it.")
    return build_stages(steps, dict(settings) | (settings.parameters or {}))


def memory_needs(problem: Problem, *recipes: Settings) -> MemoryNeeds:
    """Return the most that any of these recipes holds at once."""
    methods = [stage.method for settings in recipes for stage in stages_for(problem, settings)]
    planes = problem.measurement_count
    vectors = max(method.vectors + planes * method.vectors_per_plane for method in methods)
    vectors += 1  # To work in.
    if recipes[0].truth is not None:
        vectors += 1
    weighed = sum(MISFITS[settings.misfit].assumes != "nothing" for settings in recipes)
    per_pixel = weighed if problem.states_noise else 0
    if any(method.holds_images for method in methods):
        per_pixel += 2  # One complex number.
    needs_full_model = any(problem.model_kind(each) is not None for each in recipes)
    ladder = 0.0
    if any(map(approaches, recipes)):  # The coarse grids are in single precision.
        ladder = 0.5 if recipes[0].precision == "double" else 1.0
    return MemoryNeeds(vectors, per_pixel, needs_full_model, ladder)


def approaches(settings: Settings) -> bool:
    """Whether simpler problems may be solved for a first guess."""
    is_automatic = parse_recipe(settings.method)[0].name == "auto"
    return is_automatic and settings.iterations > 0 and isinstance(settings.start, str)
