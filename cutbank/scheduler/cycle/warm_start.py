"""Where a new policy should look first: at the states that the one before it found useful."""

from cutbank.store.projects import Records
from cutbank.trainer.planning.plan import Plan
from cutbank.trainer.policy import Policy
from cutbank.trainer.records import Learned


def warm_start(records: Records, plan: Plan, policy: Policy, policy_id: int) -> dict[str, Learned] | None:
    """For the nodes that have no cuts yet, what the most alike nodes of an earlier policy learned."""
    outline = policy.outline
    new = {node for node in outline.nodes if not len(policy.learned(node).cuts.intercept)}
    # Today's own function is only ever asked about today's state.
    if new <= set(plan.nodes[0]) or (source := _source(records, policy_id)) is None:
        return None
    signatures = records.policies.signatures(source)
    learned = records.policies.learned(source)
    return {
        node: learned[old]
        for node, old in plan.like(learned).items()
        if node in new and signatures[old].variables == outline.functions[outline.nodes[node]].variables
    } or None


def _source(records: Records, policy_id: int) -> int | None:
    """The newest policy before this one that has cuts."""
    earlier = records.policies.latest(before=policy_id)
    while earlier is not None and not records.policies.size(earlier.id)[0]:
        earlier = records.policies.latest(before=earlier.id)
    return earlier.id if earlier else None
