"""An SBML model as ODEs: each variable's rate, and what every other symbol stands for."""

from typing import Any, NamedTuple

import libsbml

from harness.reading.petab.mathematics import converted, unsupported
from problems.errors import InputError
from problems.model.calculus import ONE, ZERO, call, multiply
from problems.model.expression import Call, Expression, Number, Symbol


class Network(NamedTuple):
    """A species stands for its concentration, unless it has only substance units."""

    rates: dict[str, Expression]
    rules: dict[str, Expression]
    """The symbols that equal a formula at all times."""
    values: dict[str, Expression]
    """The value at the start of every symbol that has one."""


def read_network(document: Any) -> Network:
    for option in ("expandFunctionDefinitions", "promoteLocalParameters"):
        properties = libsbml.ConversionProperties()
        properties.addOption(option, True)
        if document.convert(properties) != libsbml.LIBSBML_OPERATION_SUCCESS:
            raise InputError("its SBML model is not valid; check it with an SBML validator.")
    model = document.getModel()
    _refuse_unsupported(document, model)
    rules, rates = (
        {
            each.getVariable(): converted(each.getMath())
            for each in model.getListOfRules()
            if each.isRate() == is_rate
        }
        for is_rate in (False, True)
    )
    for reaction in model.getListOfReactions():
        law = reaction.getKineticLaw()
        rules[reaction.getId()] = flux = converted(law.getMath() if law else None)
        for sign, listed in (
            ("-", reaction.getListOfReactants()),
            ("+", reaction.getListOfProducts()),
        ):
            for each in listed:
                species = model.getSpecies(name := each.getSpecies())
                if not (species.getBoundaryCondition() or species.getConstant()):
                    count = each.getStoichiometry() if each.isSetStoichiometry() else 1.0
                    rates[name] = _joined(
                        rates.get(name), sign, multiply(Number(count), _per_volume(flux, species))
                    )
    for each in model.getListOfSpecies():
        # One that nothing changes stays a field, which a user may give a correction.
        if not (each.getBoundaryCondition() or each.getConstant() or each.getId() in rules):
            rates.setdefault(each.getId(), ZERO)
    order = [each.getId() for each in (*model.getListOfSpecies(), *model.getListOfParameters())]
    return Network({name: rates[name] for name in order if name in rates}, rules, _values(model))


def _joined(total: Expression | None, sign: str, term: Expression) -> Expression:
    if total is None:
        return call("negate", term) if sign == "-" else term
    return call(sign, total, term)


def _per_volume(flux: Expression, species: Any) -> Expression:
    """A kinetic law gives an amount for each unit of time, and often has the volume as a factor."""
    if species.getHasOnlySubstanceUnits():
        return flux
    volume = Symbol(species.getCompartment())

    def cancelled(part: Expression) -> Expression | None:
        match part:
            case Call("*", (left, right)) if own := cancelled(left):
                return multiply(own, right)
        return ONE if part == volume else None

    return cancelled(flux) or call("/", flux, volume)


def _values(model: Any) -> dict[str, Expression]:
    found: dict[str, Expression] = {
        each.getId(): Number(each.getValue())
        for each in model.getListOfParameters()
        if each.isSetValue()
    }
    for each in model.getListOfCompartments():
        found[each.getId()] = Number(each.getSize() if each.isSetSize() else 1.0)
    for each in model.getListOfSpecies():
        volume, is_amount = Symbol(each.getCompartment()), each.getHasOnlySubstanceUnits()
        if each.isSetInitialAmount():
            amount = Number(each.getInitialAmount())
            found[each.getId()] = amount if is_amount else call("/", amount, volume)
        elif each.isSetInitialConcentration():
            found[each.getId()] = multiply(
                Number(each.getInitialConcentration()), volume if is_amount else ONE
            )
    return found | {
        e.getSymbol(): converted(e.getMath()) for e in model.getListOfInitialAssignments()
    }


def _refuse_unsupported(document: Any, model: Any) -> None:
    references = [
        each
        for reaction in model.getListOfReactions()
        for each in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
    ]
    packages = (document.getPlugin(n).getPackageName() for n in range(document.getNumPlugins()))
    has = {
        "an SBML event": model.getNumEvents(),
        "an algebraic rule": any(each.isAlgebraic() for each in model.getListOfRules()),
        "a fast reaction": any(
            each.isSetFast() and each.getFast() for each in model.getListOfReactions()
        ),
        "a conversion factor": any(
            each.isSetConversionFactor() for each in (model, *model.getListOfSpecies())
        ),
        "a stoichiometry that is a formula": any(
            each.isSetStoichiometryMath()
            or model.getRule(each.getId())
            or model.getInitialAssignment(each.getId())
            for each in references
        ),
        "a compartment whose size follows a rule": any(
            model.getRule(e.getId()) for e in model.getListOfCompartments()
        ),
        "a part from an SBML package": any(
            name in ("comp", "multi", "qual", "spatial", "arrays") for name in packages
        ),
    }
    for what in (what for what, applies in has.items() if applies):
        raise unsupported(what)
