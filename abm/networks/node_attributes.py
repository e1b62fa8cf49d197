"""Who each node of a user's graph is: by its attributes, or by the graph's two sides."""

from __future__ import annotations

import re
from itertools import islice
from typing import NamedTuple

import numpy as np

from ode.analysis import round_to_total, rounded_copies
from ode.common import Array, InputError, clip, listed, note, sizes, unknown
from ode.dynamics import briefly, groups_of
from ode.formats import band_of
from ode.model import MEN, WOMEN, Model, levels_of, split_outside_brackets, structure_of, types_of

from .network import Network
from .partitions import Partitions

# The attribute that an edge list gets when no node stands in both its columns.
COLUMN = "column"


class NodeClasses(NamedTuple):
    """Node k holds somebody from the compartments `masks[classes[k]]`. `told` says how that was known."""

    classes: Array
    masks: Array
    told: str

    def sides(self, partitions: Partitions) -> Array:
        return partitions.side[self.masks.argmax(axis=1)][self.classes]


def _by_sex_in_names(model: Model, word: str) -> Array | None:
    """In a file without strata: the groups whose names end as Sf or I_m do, or whose labels say the sex."""
    words = next((words for words in (WOMEN, MEN) if word.casefold() in words), None)
    if words is None:
        return None
    letters = "|".join(word for word in words if len(word) == 1).upper()
    ending = re.compile(rf"[A-Z]\w*?_?({'|'.join(words)})_?\d*|[A-Z]\w*?_?({letters})\d*")
    spoken = re.compile(rf"\b({'|'.join(w for w in words if len(w) > 1)})\b", re.IGNORECASE)
    fits = np.array(
        [bool(ending.fullmatch(name) or spoken.search(c.label)) for name, c in model.compartments.items()]
    )
    groups = [group for group in groups_of(model).members if fits[group].mean() > 0.5]
    return np.any(groups, axis=0) if groups else None


def _ages(word: str) -> tuple[float, float] | None:
    """A band, or the year of an exact age."""
    if re.fullmatch(r"\d+(\.\d*)?(e\+?0?\d)?", word, re.IGNORECASE):
        word = str(int(float(word)))
    return band_of(word)


def _meant(model: Model, attribute: str, word: str) -> Array | None:
    """The compartments that a word stands for: a level, an age, a sex, or a compartment for its group."""
    layout = structure_of(model)
    axes = [layout.axes[name] for name in layout.personal] if layout else []
    own = [axis for axis in axes if axis.name.casefold() == attribute.casefold()]
    # A bare number means a level only under that stratum's own name.
    for axis in own or (axes if not re.fullmatch(r"[\d.]+", word) else []):
        levels, band = axis.meant(word), _ages(word)
        levels = levels or tuple(
            v
            for v, ages in zip(axis.levels, axis.bands)
            if band and ages[0] <= band[0] and band[1] <= ages[1]
        )
        if levels:
            return np.array([levels_of(model, name)[axis.name] in levels for name in model.names])
    if word in model.compartments and not layout:
        return groups_of(model).around(model.index(word))
    return None if layout and layout.personal else _by_sex_in_names(model, word)


def _stated(model: Model, text: str) -> Array:
    found = _meant(model, "", text)
    groups = groups_of(model).members
    return groups[(groups & model.select(text)).any(axis=1)].sum(axis=0) > 0 if found is None else found


def _by_attributes(network: Network, model: Model, partitions: Partitions) -> NodeClasses | None:
    parts = [split_outside_brackets(item, "=") for item in network.seat]
    stated = {word.casefold(): _stated(model, "=".join(rest)) for word, *rest in parts if rest}
    asked, known = (
        [word.casefold() for word, *rest in parts if not rest],
        {name.casefold(): name for name in network.attributes},
    )
    for name in set(asked) - known.keys():
        raise unknown("attribute of the nodes,", name, network.attributes)
    used: dict[str, dict[str, Array]] = {}
    for name in [known[name] for name in asked] or network.attributes:
        words = dict.fromkeys(network.attributes[name])
        is_a_stratum = name.casefold() in map(str.casefold, model.strata)
        # An attribute such as a node's own label has a value for each node, and none of them means anything.
        sample = (
            stated.get(w.casefold(), _meant(model, name, w))
            for w in islice(words, sizes.SAMPLED_ATTRIBUTE_VALUES)
        )
        if not asked and not is_a_stratum and all(mask is None for mask in sample):
            continue
        meanings = {word: stated.get(word.casefold(), _meant(model, name, word)) for word in words}
        lost = [word for word, mask in meanings.items() if mask is None]
        if lost and (asked or is_a_stratum or len(lost) < len(meanings)):
            node = network.labels[network.attributes[name].index(lost[0])]
            what = (
                f"{name} is {clip(lost[0])}, which fits nobody in {model.name}"
                if lost[0]
                else f"{name} is missing"
            )
            raise InputError(
                f"{network.name}: at node {clip(node)}, {what}. Mend it, or say what it means, "
                f"as in --seat {lost[0] or 1}={model.sums().names[0]}."
            )
        if not lost:
            used[name] = {word: mask for word, mask in meanings.items() if mask is not None}
    if stated and not used:
        raise InputError(f"{network.name}: no attribute of its nodes has the values that --seat names.")
    if not used:
        return None
    kinds, classes = np.unique(
        np.array([network.attributes[name] for name in used]).T, axis=0, return_inverse=True
    )
    table = np.array(
        [np.all([used[n][w] for n, w in zip(used, kind)], axis=0) & partitions.partnered for kind in kinds]
    )
    masks, same = np.unique(table, axis=0, return_inverse=True)
    for kind in kinds[~table.any(axis=1)]:
        raise InputError(
            f"{network.name}: nobody who can have partners is {' and '.join(kind)}, as some nodes are."
        )
    if masks.sum(axis=0).max() > 1:
        raise InputError(f"{network.name}: the values of {' and '.join(used)} overlap. Give each person one.")
    return NodeClasses(same.ravel()[classes.ravel()], masks, f"by {' and '.join(used)}")


def _two_colours(network: Network) -> tuple[Array, Array] | None:
    """Each node's colour and its connected part, if no edge joins two of one colour."""
    from scipy.sparse import csgraph, csr_array

    n, (a, b) = len(network.labels), network.edges.T
    # In the double cover, a node and its twin fall apart just where its part is two-sided.
    cover = csr_array((np.ones(2 * len(a)), (np.append(a, a + n), np.append(b + n, b))), shape=(2 * n, 2 * n))
    one, twin = csgraph.connected_components(cover, directed=False)[1].reshape(2, n)
    return None if (one == twin).any() else (1 * (one > twin), np.minimum(one, twin))


def _by_shape(
    network: Network, model: Model, partitions: Partitions, placement: Array | None
) -> NodeClasses | None:
    pair = np.flatnonzero(partitions.joined.any(axis=1))
    if len(pair) != 2 or partitions.joined.diagonal().any() or not (found := _two_colours(network)):
        return None
    colours, parts = found
    masks = np.array([partitions.partnered & (partitions.side == side) for side in pair])
    first, second = (partitions.named(model, int(side)) for side in pair)
    told = f"by its two sides. In each connected part, the first node listed is taken to be of {first}"
    if COLUMN in network.attributes:
        words = network.attributes[COLUMN]
        left = words[0]
        colours, other = 1 * (np.array(words) != left), next(word for word in words if word != left)
        swap = f"{left}={model.names[masks[1].argmax()]},{other}={model.names[masks[0].argmax()]}"
        told = (
            f"by its columns: {left} is taken for {first}, and {other} for {second}. To swap them, "
            f"add --seat {swap}"
        )
    if placement is not None:
        placed = placement >= 0
        wrong = np.bincount(parts[placed], masks[1][placement[placed]] != colours[placed], parts.max() + 1)
        colours, told = colours ^ (wrong > 0)[parts], "by its two sides, as `placement` has them"
        if (masks[1][placement[placed]] != colours[placed]).any():
            return None
    return NodeClasses(colours, masks, told)


def node_classes_of(
    network: Network, model: Model, partitions: Partitions, placement: Array | None = None
) -> NodeClasses | None:
    """None if the graph does not say."""
    if partitions.groups == 1 and not model.strata and not network.seat:
        return None
    node_classes = _by_attributes(network, model, partitions)
    if node_classes is not None and all(np.ptp(partitions.side[mask]) == 0 for mask in node_classes.masks):
        return node_classes
    shape = _by_shape(network, model, partitions, placement)
    if node_classes is None:
        return shape
    if shape is None:
        raise InputError(
            f"{network.name}: seated {node_classes.told}, its nodes do not say who can infect whom. Add the "
            "sex."
        )
    pairs, classes = np.unique(
        np.column_stack([node_classes.classes, shape.classes]), axis=0, return_inverse=True
    )
    return NodeClasses(
        classes.ravel(),
        node_classes.masks[pairs[:, 0]] & shape.masks[pairs[:, 1]],
        f"{node_classes.told}, and {shape.told}",
    )


def filling(model: Model, network: Network, partitions: Partitions, node_classes: NodeClasses) -> Model:
    """With as many of each kind as the graph has nodes for. Children keep their number."""
    x, wanted = model.initial, np.bincount(node_classes.classes, minlength=len(node_classes.masks))
    if pools := types_of(model):
        x = x * (pools.type == 0)
    counts = x * ~partitions.partnered
    for mask, count in zip(node_classes.masks, wanted):
        if not x @ mask:
            raise InputError(
                f"{network.name} has {count:,} nodes for {listed(briefly(model, mask), 3)}, "
                f"where {model.name} starts with nobody."
            )
        counts += round_to_total(x * mask, int(count))
    for side in np.flatnonzero(
        (partitions.sizes(counts) == 0) & (partitions.sizes(x) > 0) & partitions.joined.any(axis=1)
    ):
        raise InputError(f"{network.name} has no node for {partitions.named(model, int(side))}.")
    if (counts == x).all():
        return model
    counted = "; ".join(
        f"{count:,} in {listed(briefly(model, mask), 2)}"
        for mask, count in list(zip(node_classes.masks, wanted))[:4]
    )
    note(
        f"to fill {network.name}, {model.name} starts with {counted}{' and so on' * (len(wanted) > 4)}. "
        "Its rates of entry are not changed."
    )
    return model.with_initial(rounded_copies(model, pools, pools.totals(counts)[:, 0]) if pools else counts)
