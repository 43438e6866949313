"""Storm's answers on the files that we write."""

from tests.tools import package


def ask(path, *queries):
    """The value of each query on a DRN, JANI, PNML or pnpro file. FAILED stands for the failed states."""
    stormpy, context, failed = package("stormpy"), None, '"failed"'
    if path.suffix == ".jani":
        context, _ = stormpy.parse_jani_model(path)
    elif path.suffix != ".drn":
        gspn = package("stormpy.gspn")
        context, failed = gspn.build_jani_model(gspn.load_gspn_file(path))[0], "(failed=1)"
    properties = stormpy.parse_properties(";".join(queries).replace("FAILED", failed), context)
    model = stormpy.build_model_from_drn(path) if context is None else stormpy.build_model(context, properties)
    return [solve(model, each) for each in properties]


def solve(model, query):
    stormpy = package("stormpy")
    result = stormpy.model_checking(model, query, only_initial_states=True, environment=stormpy.environments.sound())
    return float(result[model.initial_states[0]])
