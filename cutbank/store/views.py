"""The views and triggers as they are today. A change here needs a revision in `cutbank/migrations`."""

_LIVE = "p.kind = 'live'"
_TRIAL = "p.kind IN ('backtest', 'tuning')"
_TRIAL_NAMES = "p.parent AS project, p.name AS backtest, p.kind"
_STRATEGY = ", coalesce(p.strategy, 'policy') AS strategy"
_SIGN = "CASE y.sense WHEN 'max' THEN -1 ELSE 1 END"


def _number(dialect: str, column: str) -> str:
    """The float64 in this column of row `r.n` of block `b`, exactly.

    Its first three hex digits, sign and exponent, look up a power of two. The other thirteen are the fraction.
    """
    cut = f"substr(b.data, 8 * (r.n * b.width + {column}) + 1, 8)"
    if dialect == "sqlite":
        source = f"SELECT hex({cut}) AS h"
        fraction = " + ".join(f"(instr('123456789ABCDEF', substr(h, {16 - at}, 1)) << {4 * at})" for at in range(13))
    else:
        source = f"SELECT upper(encode({cut}, 'hex')) AS h OFFSET 0"
        fraction = "CAST(CAST('x' || substr(h, 4) AS bit(52)) AS bigint)"
    return (
        f"(SELECT (s.leading_bit + {fraction}) * s.scale "
        f"FROM ({source}) AS x JOIN float_scales s ON s.code = substr(h, 1, 3))"
    )


def _fit_views(dialect: str) -> dict[str, str]:
    def rows(kind: str) -> str:
        return f"""FROM policies y
            JOIN fit_blocks b ON b.fit_id = y.fit_id AND b.kind = '{kind}'
            JOIN ordinals r ON r.n < b.height"""

    return {
        "v_transitions": f"""
            SELECT y.id AS policy_id, b.season, b.regime AS from_regime, b.first_row + r.n AS to_regime,
                {_number(dialect, "0")} AS probability, b.step
            {rows("transitions")}""",
        "v_regimes": f"""
            SELECT y.id AS policy_id, b.season, b.regime, v.name AS variable,
                {_number(dialect, "0")} AS mean, {_number(dialect, "1")} AS std, b.step
            {rows("moments")}
            JOIN fit_variables v ON v.fit_id = b.fit_id AND v.position = b.first_row + r.n""",
        "v_scenarios": f"""
            SELECT y.id AS policy_id, b.season, b.regime, b.first_row + r.n AS outcome,
                {_number(dialect, "0")} AS probability, v.name AS variable,
                {_number(dialect, "1 + v.position")} AS value, b.step
            {rows("scenarios")}
            JOIN fit_variables v ON v.fit_id = b.fit_id""",
    }


def _function_views(dialect: str) -> dict[str, str]:
    def rows(kind: str) -> str:
        return f"""FROM policies y
            JOIN nodes n ON n.policy_id = y.id
            JOIN functions f ON f.id = n.function_id
            JOIN blocks b ON b.function_id = f.id AND b.kind = '{kind}'
            JOIN ordinals r ON r.n < b.height"""

    def number(column: str) -> str:
        return _number(dialect, column)

    def signed(column: str) -> str:
        return f"{_SIGN} * {number(column)} + 0"  # adding zero turns -0 into 0

    def each_variable(value: str) -> str:
        return f"CASE WHEN v.position IS NOT NULL THEN {value} END"

    key = "y.id AS policy_id, n.name AS node, b.id * 1024 + r.n"
    variables = "LEFT JOIN function_variables v ON v.function_id = f.id"
    members = "JOIN node_members m ON m.policy_id = y.id AND m.node = n.name"
    last_unchecked = "(SELECT u.watermark FROM unchecked u WHERE u.project_id = y.project_id)"
    checked = f"CASE WHEN b.checkpoint_id <= {last_unchecked} THEN 0 ELSE 1 END AS checked"
    return {
        "v_cuts": f"""
            SELECT {key} AS cut_id, {signed("0")} AS intercept, v.name AS variable,
                {each_variable(signed("1 + v.position"))} AS slope,
                {each_variable(number("1 + f.variables + v.position"))} AS state, {checked}
            {rows("cuts")}
            {variables}""",
        "v_feasibility_cuts": f"""
            SELECT {key} AS cut_id, {number("0")} AS intercept, v.name AS variable,
                {each_variable(number("1 + v.position"))} AS slope,
                {each_variable(number("1 + f.variables + v.position"))} AS state
            {rows("feasibility")}
            {variables}""",
        "v_cut_beliefs": f"""
            SELECT {key} AS cut_id, m.name AS true_node, {number("1 + 2 * f.variables + m.member")} AS probability
            {rows("cuts")}
            {members}""",
        "v_inner_points": f"""
            SELECT {key} AS point_id, {signed("2 + f.variables + n.member")} AS value, v.name AS variable,
                {each_variable(number("2 + v.position"))} AS coordinate,
                CAST({number("0")} AS integer) AS ray,
                CASE {number("1")} WHEN 0 THEN 'proven' ELSE 'estimated' END AS certificate, {checked}
            {rows("points")}
            {variables}""",
        "v_inner_point_values": f"""
            SELECT {key} AS point_id, m.name AS true_node, {signed("2 + f.variables + m.member")} AS value
            {rows("points")}
            {members}""",
    }


def _answer_views() -> dict[str, str]:
    def view(table: str, columns: str, condition: str = "") -> str:
        return f"""
            SELECT p.name AS project, d.period, {columns}
            FROM projects p JOIN decisions d ON d.project_id = p.id JOIN {table} v ON v.decision_id = d.id
            WHERE {_LIVE} {condition}"""

    return {
        **{
            f"v_{kind}": view("decision_values", f"v.variable AS {label}, v.value", f"AND v.kind = '{kind}'")
            for kind, label in (("prices", "name"), ("marginal_values", "variable"), ("headlines", "name"))
        },
        "v_value_curves": view("value_curves", "v.variable, v.level, v.lower_bound, v.upper_bound, v.marginal_value"),
        "v_outlook": view("outlooks", "v.target_period, v.variable, v.mean, v.q05, v.median, v.q95"),
    }


def _result_views(dialect: str) -> dict[str, str]:
    named = (
        "json_extract(s.parameters, '$.strategy')"
        if dialect == "sqlite"
        else "CAST(s.parameters AS json) ->> 'strategy'"
    )
    return {
        "v_backtest_results": f"""
            SELECT p.parent AS project, p.name AS backtest, s.parameters, s.phase, v.metric, v.value,
                {named} AS strategy
            {_SCORES}
            WHERE p.kind = 'backtest'"""
    }


def _log_views(prefix: str, names: str, kinds: str, last: str = "") -> dict[str, str]:
    """The views of the decision log, which live projects and backtests have apart. `last` ends each row."""
    decided = "FROM projects p JOIN decisions d ON d.project_id = p.id"
    bounds = "d.policy_id, d.lower_bound, d.upper_bound, d.gap, d.certificate, d.status"
    return {
        f"{prefix}_decisions": f"""
            SELECT {names}, d.period, v.variable, v.value, {bounds}, d.confidence, d.relaxed{last}
            {decided}
            JOIN decision_values v ON v.decision_id = d.id AND v.kind = 'values'
            WHERE {kinds}""",
        f"{prefix}_decision_log": f"""
            SELECT {names}, d.period, {bounds}, d.objective, d.iterations, d.lp_solves, d.seconds,
                d.node, d.run_id, d.fit_id, d.revision, d.decided_at, c.content AS configuration, d.confidence,
                d.relaxed{last}
            {decided}
            JOIN configurations c ON c.id = d.configuration_id
            WHERE {kinds}""",
        f"{prefix}_states": f"""
            SELECT {names}, d.period, v.kind AS direction, v.variable, v.value{last}
            {decided}
            JOIN decision_values v ON v.decision_id = d.id AND v.kind IN ('incoming', 'outgoing')
            WHERE {kinds}""",
        f"{prefix}_beliefs": f"""
            SELECT {names}, b.period, v.regime, v.probability, b.fit_id, b.log_likelihood{last}
            FROM projects p
            JOIN beliefs b ON b.project_id = p.id
            JOIN belief_values v ON v.belief_id = b.id
            WHERE {kinds} AND b.id = coalesce(
                (SELECT d.belief_id FROM decisions d WHERE d.project_id = b.project_id AND d.period = b.period),
                (SELECT max(o.id) FROM beliefs o WHERE o.project_id = b.project_id AND o.period = b.period))""",
    }


_POLICY = "y.id AS policy_id, y.created_at, y.sense, y.fit_id, f.period AS fitted_until, y.address, y.pruned_at"
_POLICIES = "FROM projects p JOIN policies y ON y.project_id = p.id LEFT JOIN fits f ON f.id = y.fit_id"
_RUN = "r.id AS run_id, r.started_at, r.finished_at, r.status, r.error, r.command"
_RUNS = "FROM projects p JOIN runs r ON r.project_id = p.id"
_SCORES = "FROM projects p JOIN scores s ON s.project_id = p.id JOIN score_values v ON v.score_id = s.id"
_OBSERVATIONS = """FROM projects p
            JOIN observations o ON o.project_id = p.id
            JOIN variables v ON v.id = o.variable_id"""
_PLAIN_VIEWS = {
    "v_projects": """
            SELECT p.name AS project, p.kind, nullif(p.parent, '') AS parent, p.created_at, c.content AS configuration
            FROM projects p LEFT JOIN configurations c ON c.id = p.configuration_id""",
    "v_observations": f"""
            SELECT p.name AS project, o.period, v.name AS variable, o.value, o.revision
            {_OBSERVATIONS}
            WHERE {_LIVE} AND o.replaced_in IS NULL""",
    "v_observation_revisions": f"""
            SELECT p.name AS project, o.period, v.name AS variable, o.value, o.revision, o.replaced_in,
                r.source, r.created_at
            {_OBSERVATIONS}
            JOIN revisions r ON r.id = o.revision
            WHERE {_LIVE}""",
    "v_forecasts": f"""
            SELECT p.name AS project, b.issued, v.period, v.variable, nullif(v.member, '') AS member, v.value,
                b.source, b.created_at
            FROM projects p
            JOIN forecast_batches b ON b.project_id = p.id
            JOIN forecast_values v ON v.batch_id = b.id
            WHERE {_LIVE} AND NOT EXISTS (
                SELECT 1 FROM forecast_batches l JOIN forecast_values o ON o.batch_id = l.id
                WHERE l.project_id = b.project_id AND l.issued = b.issued AND l.id > b.id
                    AND o.period = v.period AND o.variable = v.variable)""",
    "v_actuals": f"""
            SELECT p.name AS project, a.period, a.kind, a.variable, a.value, a.recorded_at
            FROM projects p JOIN actuals a ON a.project_id = p.id
            WHERE {_LIVE} AND a.id = (
                SELECT max(o.id) FROM actuals o
                WHERE o.project_id = a.project_id AND o.period = a.period AND o.kind = a.kind
                    AND o.variable = a.variable)""",
    "v_skipped_periods": f"""
            SELECT p.name AS project, s.period, s.reason, s.created_at
            FROM projects p JOIN skips s ON s.project_id = p.id
            WHERE {_LIVE}""",
    "v_policies": f"SELECT p.name AS project, {_POLICY} {_POLICIES} WHERE p.kind IN ('live', 'solve')",
    "v_backtest_policies": f"SELECT {_TRIAL_NAMES}, {_POLICY}{_STRATEGY} {_POLICIES} WHERE {_TRIAL}",
    "v_runs": f"SELECT p.name AS project, {_RUN} {_RUNS} WHERE {_LIVE}",
    "v_all_runs": f"SELECT p.name AS project, p.kind, nullif(p.parent, '') AS parent, {_RUN} {_RUNS}",
    "v_iterations": """
            SELECT c.policy_id, c.run_id, i.number AS iteration, i.lower_bound, i.upper_bound, i.seconds, i.gap
            FROM checkpoints c JOIN iterations i ON i.checkpoint_id = c.id""",
    "v_tuning_results": f"""
            SELECT p.parent AS project, p.name AS tuning, s.parameters, s.phase, v.metric, v.value, s.backtest
            {_SCORES}
            WHERE p.kind = 'tuning'""",
}

# For each table of the log, the project that a row of it belongs to.
_LOGGED = {
    "decisions": "OLD.project_id",
    "decision_values": "(SELECT project_id FROM decisions WHERE id = OLD.decision_id)",
    "beliefs": "OLD.project_id",
    "belief_values": "(SELECT project_id FROM beliefs WHERE id = OLD.belief_id)",
    "actuals": "OLD.project_id",
}


def views(dialect: str) -> dict[str, str]:
    """The statement that creates each view."""
    queries = {
        **_PLAIN_VIEWS,
        **_log_views("v", "p.name AS project", _LIVE),
        **_log_views("v_backtest", _TRIAL_NAMES, _TRIAL, _STRATEGY),
        **_answer_views(),
        **_result_views(dialect),
        **_fit_views(dialect),
        **_function_views(dialect),
    }
    return {name: f"CREATE VIEW {name} AS {' '.join(query.split())}" for name, query in queries.items()}


def triggers(dialect: str) -> dict[str, list[str]]:
    """The statements that create each trigger. No logged row may change, and none of a live project may go."""
    statements = {}
    for table, project in _LOGGED.items():
        live = f"(SELECT kind FROM projects WHERE id = {project}) = 'live'"
        message = f"'{table} is append-only'"
        if dialect == "sqlite":
            refuse = f"BEGIN SELECT RAISE(ABORT, {message}); END"
            for name, event in (("fixed", f"UPDATE ON {table}"), ("kept", f"DELETE ON {table} WHEN {live}")):
                statements[f"{table}_{name}"] = [f"CREATE TRIGGER {table}_{name} BEFORE {event} {refuse}"]
        else:
            call = f"EXECUTE FUNCTION guard_{table}()"
            statements[f"{table}_fixed"] = [
                f"CREATE FUNCTION guard_{table}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
                f"IF TG_OP <> 'DELETE' OR {live} THEN RAISE EXCEPTION {message}; END IF; RETURN OLD; END $$",
                f"CREATE TRIGGER {table}_fixed BEFORE UPDATE OR DELETE ON {table} FOR EACH ROW {call}",
            ]
            statements[f"{table}_kept"] = [f"CREATE TRIGGER {table}_kept BEFORE TRUNCATE ON {table} {call}"]
    return statements
