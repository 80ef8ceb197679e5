"""The materials of a case as the scheme takes them: whole, and with poles in place of tables."""

from femaxwell.case import Case
from femaxwell.case.materials import OF_PERMITTIVITY
from femaxwell.case.model import material_tables
from femaxwell.case.tables import Medium


def media(case: Case) -> dict[str, Medium]:
    """By their keys in the case, the medium first. It must have its fits."""
    vacuum = {key: Medium.model_fields[key].default for key in (*OF_PERMITTIVITY, "material")}
    found = {}
    for key, table in material_tables(case).items():
        given = {name: value for name, value in table if value is not None}
        # A material sets all of ε(f), so it neither takes nor leaves a part of that.
        if given.keys() & vacuum.keys() and (table.material or case.medium.material):
            given = vacuum | given
        found[key] = medium = case.medium.model_copy(update=given)
        if medium.material and case.fitted:
            fit = dict(case.fitted.materials[key if table.material else "medium"])
            del fit["source"]
            found[key] = medium.model_copy(update=fit)
    return found
