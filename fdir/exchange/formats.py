"""The formats of models. `fdir.load`, `fdir convert` and its help all go by this table."""

from __future__ import annotations

from dataclasses import dataclass

from fdir.missions.model import Mission
from nddft.model import FaultTree

TREE, PETRI_NET, MARKOV_AUTOMATON, HIDDEN_MODEL = "the tree", "Petri net", "Markov automaton", "hidden model"


@dataclass(frozen=True)
class ModelFormat:
    """How to read and write one format. Functions are named as module:function, so that only those in use load."""

    holds: str = TREE
    suffixes: tuple[str, ...] = ()  # of the files that `reader` gets
    reader: str | None = None  # from a path to a tree
    dialects: tuple[str, ...] = ()  # those that name the one way in which it is read
    has_parameters: bool = False  # then `reader` takes `parameters`
    has_quantities: bool = False  # then these may be texts, such as 300 FIT
    writer: str | None = None  # from what it holds to text
    cautions: str | None = None  # from a tree to the warnings about its text


FORMATS = {
    "galileo": ModelFormat(
        writer="fdir.exchange.convert:galileo_text", cautions="nddft.formats.galileo:galileo_cautions"
    ),
    "mission": ModelFormat(
        suffixes=(".yaml", ".yml"),
        reader="fdir.missions.reading:load_mission",
        has_parameters=True,
        has_quantities=True,
    ),
    "storm-json": ModelFormat(
        suffixes=(".json",),
        reader="nddft.formats.storm_json:load_storm_json",
        dialects=("storm",),
        has_parameters=True,
        writer="nddft.formats.storm_json:write_storm_json",
        cautions="nddft.formats.storm_json:storm_json_cautions",
    ),
    "open-psa": ModelFormat(
        suffixes=(".xml",),
        reader="nddft.formats.open_psa:load_open_psa",
        writer="nddft.formats.open_psa:write_open_psa",
        cautions="nddft.formats.open_psa:open_psa_cautions",
    ),
    "dot": ModelFormat(writer="nddft.formats.dot:write_dot"),
    "pnml": ModelFormat(PETRI_NET, writer="nddft.formats.petri:write_pnml"),
    "pnpro": ModelFormat(PETRI_NET, writer="nddft.formats.petri:write_pnpro"),
    "drn": ModelFormat(MARKOV_AUTOMATON, writer="nddft.markov.export:write_drn"),
    "jani": ModelFormat(MARKOV_AUTOMATON, writer="nddft.markov.export:write_jani"),
    "pomdp": ModelFormat(HIDDEN_MODEL, writer="observability.drn:write_pomdp"),
}


def format_of(suffix: str) -> ModelFormat:
    """Return the format of files with a suffix. Any unknown one is Galileo, whose reader `fdir.load` calls itself."""
    return next((each for each in FORMATS.values() if suffix.lower() in each.suffixes), FORMATS["galileo"])


def writable_formats(holding: str | None = None) -> list[str]:
    """Return the names of the formats that can be written; with `holding`, only those that hold this."""
    return [name for name, each in FORMATS.items() if each.writer and holding in (None, each.holds)]


def source_files(model: FaultTree) -> list[str]:
    """Return the paths of the files that a model was read from."""
    return [model.source, *(model.sheets if isinstance(model, Mission) else ())]
