"""The cycles of a directed graph, and content addresses for a graph that has them."""

from collections.abc import Sequence

from cutbank.trainer.arrays import digest


def components(children: Sequence[Sequence[int]]) -> list[list[int]]:
    """The strongly connected components, each after all that it leads to (Tarjan's algorithm, without recursion)."""
    found: list[list[int]] = []
    number: dict[int, int] = {}
    lowest: dict[int, int] = {}  # holds only the vertices that are in no component yet, in the order they were met
    for start in range(len(children)):
        if start in number:
            continue
        number[start] = lowest[start] = len(number)
        path = [(start, iter(children[start]))]
        while path:
            vertex, rest = path[-1]
            for child in rest:
                if child not in number:
                    number[child] = lowest[child] = len(number)
                    path.append((child, iter(children[child])))
                    break
                if child in lowest:
                    lowest[vertex] = min(lowest[vertex], number[child])
            else:
                path.pop()
                if lowest[vertex] < number[vertex]:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[vertex])
                    continue
                found.append([])
                while vertex in lowest:
                    found[-1].append(lowest.popitem()[0])
    return found


def addresses(contents: Sequence[str], children: Sequence[Sequence[int]]) -> list[str]:
    """For each vertex, a hash of its content and of all that follows it, whatever the vertices' numbering.

    One that leads into a cycle, and differs in nothing from a vertex of that cycle, has that vertex's hash.
    """
    address, in_cycles = list(contents), dict[str, str]()
    for component in components(children):
        told_apart = 0
        while True:
            # In a cycle, hash the children's hashes in until that tells no more vertices apart.
            refined = [digest(address[at], "".join(address[child] for child in children[at])) for at in component]
            for at, colour in zip(component, refined, strict=True):
                address[at] = colour
            if len(component) == 1 or len(set(refined)) == told_apart:
                break
            told_apart = len(set(refined))
        if len(component) > 1 or component[0] in children[component[0]]:
            whole = digest(sorted(set(refined)))
            for at in component:
                address[at] = digest(whole, address[at])
            for at in component:
                in_cycles[digest(contents[at], "".join(address[child] for child in children[at]))] = address[at]
        else:
            address[component[0]] = in_cycles.get(refined[0], refined[0])
    return address
