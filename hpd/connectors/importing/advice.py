"""Say what was not imported, and why. A suggested flag must be one that gives right data."""

from collections import Counter

from hpd.connectors.importing.collect import Collector
from hpd.connectors.importing.names import likely_quantity
from hpd.connectors.importing.options import QUANTITIES, Options
from hpd.connectors.importing.problems import Problems
from hpd.connectors.importing.targets import Targets
from hpd.connectors.importing.units import foreign_unit
from hpd.core.errors import some, suggest


def check_choice(
    collector: Collector, targets: Targets, options: Options, problems: Problems
) -> None:
    """Say so if the flags, or the lack of them, leave nothing to import."""
    layouts, groups = collector.layouts, collector.groups
    if not collector.tables:
        raise problems.error(
            "no table was found whose rows hold a date. It needs a column such as "
            "2025-01-21 06:00 or 21.01.2025 06:00, and one of numbers."
        )
    if (options.table or 1) > collector.tables:
        raise problems.error(f"--table {options.table}: there are only {collector.tables}.")
    for rule, seen in collector.filtered_out.items():
        if not groups and seen:
            raise problems.error(
                f"no row passes --where '{rule.source}={rule.meaning}'. That column holds "
                f"{some(map(repr, seen))}. A * in the filter stands for anything."
            )
    headers = dict.fromkeys(lay.header.titles[index] for lay in layouts for index in lay.values)
    labels = dict.fromkeys(
        group.labels[index]
        for group in groups
        for index, role in group.layout.labels.items()
        if role in ("series", "text")
    )
    for rule in targets.unused_rules if groups else ():
        hint = suggest(rule.source, [*headers, *labels])
        raise problems.error(f"--column: there is no column or label {rule.source!r}. {hint}")
    used = {target.source for group in groups for target in (group.targets or {}).values()}
    if not used and not any(group.targets is None for group in groups) and groups:
        raise problems.error(_how_to_name(collector, list(labels), options))
    for rule in targets.units.unused_rules if used else ():
        if rule.source != "*":
            raise problems.error(
                f"--unit '{rule.source}={rule.meaning}' fits none of the imported columns: "
                f"{some(map(repr, sorted(used)))}. Check its header and its unit."
            )
        problems.remark(f"--unit {rule.meaning!r} fits none of the imported columns.")
    naming = {index for group in groups for index, label in group.labels.items() if label in used}
    named = dict.fromkeys(group.labels[i] for group in groups for i in naming if i in group.labels)
    unused = [name for name in named or headers if name not in used]
    if unused:
        problems.remark(f"Not imported: {some(map(repr, unused))}. To add one, give --column.")


def _how_to_name(collector: Collector, labels: list[str], options: Options) -> str:
    layouts, quantities = collector.layouts, QUANTITIES[options.kind]
    headers = list(dict.fromkeys(lay.header.titles[i] for lay in layouts for i in lay.values))
    stated = [group.labels[i] for group in collector.groups for i in group.layout.usual_units]
    foreign = [foreign_unit(text) for text in stated or headers]
    units = some(dict.fromkeys(filter(None, foreign)))
    if foreign and all(foreign):
        return f"its values are in {units}, which is no unit that hpd imports."
    if not headers:
        return "no column holds numbers."
    likely = {header: likely_quantity(header) for header in headers}
    counts = Counter(likely.values())
    is_twice = any(
        len(lay.values) > len({lay.header.titles[i] for i in lay.values}) for lay in layouts
    )
    guesses = [
        f"--column '{header}={quantity}'"
        for header, quantity in likely.items()
        if quantity in quantities and counts[quantity] == 1 and not (is_twice or any(foreign))
    ]
    return (
        f"it does not say what these columns are: {some(map(repr, headers), 8)}. "
        + (f"Some values are in {units}, which hpd does not import. " if any(foreign) else "")
        + (f"Its rows are labelled {some(map(repr, labels), 8)}. " if labels else "")
        + f"Give --column '{'LABEL' if labels and len(headers) == 1 else 'HEADER'}=QUANTITY'"
        + (f", perhaps {' '.join(guesses)}. " if guesses else ". ")
        + f"The quantities are {', '.join(quantities)}."
    )
