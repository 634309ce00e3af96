"""The shape of a pytree of variables. Unlike JAX's own, it keeps a dict's order, and can be stored."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax

from jaxmoea.base.text import listed
from jaxmoea.variables.options import from_stored, stored_form


class Node(NamedTuple):
    """A "leaf", "none", "dict", "list" or "tuple". A container of another class is a "dict" with a `treedef`."""

    form: str
    keys: tuple[Any, ...] = ()
    children: tuple["Node", ...] = ()
    treedef: Any = None

    def paths(self) -> Iterator[tuple[Any, ...]]:
        """Yield the keys that lead to each leaf. An index is in a list of its own."""
        if self.form == "leaf":
            yield ()
        for key, child in zip(self.keys, self.children, strict=True):
            yield from ((key if self.form == "dict" else [key], *path) for path in child.paths())

    def build(self, leaves: Iterator[Any]) -> Any:
        """Return the tree with these leaves."""
        if self.form in ("leaf", "none"):
            return next(leaves) if self.form == "leaf" else None
        children = [child.build(leaves) for child in self.children]
        if self.treedef is not None:
            return self.treedef.unflatten(children)
        if self.form == "dict":
            return dict(zip(self.keys, children, strict=True))
        return children if self.form == "list" else tuple(children)

    def leaves_of(self, tree: Any) -> list[Any]:
        """Return what `tree` holds in the places of the leaves. Raise `LookupError` if it has another shape."""
        if self.form in ("leaf", "none"):
            return [tree] * (self.form == "leaf")
        form, items, _ = _opened(dict(tree) if isinstance(tree, Mapping) else tree)
        if form == "leaf" or items.keys() != set(self.keys):
            found = f"the keys {listed(map(repr, items))}" if form == "dict" else f"a {type(tree).__name__}"
            wanted = f"the keys {listed(map(repr, self.keys))}" if self.form == "dict" else f"{len(self.keys)} items"
            raise LookupError(f"it has {found} where the variables have {wanted}")
        pairs = zip(self.keys, self.children, strict=True)
        return [leaf for key, child in pairs for leaf in child.leaves_of(items[key])]

    def stored(self) -> Any:
        """Return JSON. It does not say which class a container had."""
        items = [[stored_form(key), child.stored()] for key, child in zip(self.keys, self.children, strict=True)]
        return self.form if self.form in ("leaf", "none") else [self.form, items]


def stored_node(form: Any) -> Node:
    """Return what `Node.stored` stored."""
    if isinstance(form, str):
        return Node(form)
    kind, items = form
    return Node(kind, tuple(from_stored(key) for key, _ in items), tuple(stored_node(child) for _, child in items))


def _opened(tree: Any) -> tuple[str, dict[Any, Any], Any]:
    """Return a container's form, its children by key, and its `treedef` if it needs one."""
    if type(tree) in (dict, list, tuple):
        return type(tree).__name__, tree if isinstance(tree, dict) else dict(enumerate(tree)), None
    if tree is None or jax.tree_util.all_leaves([tree]):
        return "none" if tree is None else "leaf", {}, None
    pairs, treedef = jax.tree.flatten_with_path(tree, is_leaf=lambda node: node is not tree)
    return "dict", {getattr(path[0], "key", jax.tree_util.keystr(path, simple=True)): v for path, v in pairs}, treedef


def node_of(tree: Any) -> Node:
    """Return the shape of a pytree."""
    form, items, treedef = _opened(tree)
    return Node(form, tuple(items), tuple(map(node_of, items.values())), treedef)
