ALTER TABLE decisions ADD COLUMN relaxed INTEGER;

ALTER TABLE projects ADD COLUMN strategy TEXT;

UPDATE projects SET strategy = (SELECT json_extract(s.parameters, '$.strategy') FROM scores s JOIN projects o ON
    o.id = s.project_id WHERE o.kind = 'backtest' AND o.parent = projects.parent AND s.backtest = projects.name
    ORDER BY s.id DESC LIMIT 1) WHERE kind = 'backtest';

CREATE TABLE outlooks (
    decision_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    target_period TEXT NOT NULL,
    variable TEXT NOT NULL,
    mean DOUBLE NOT NULL,
    q05 DOUBLE NOT NULL,
    median DOUBLE NOT NULL,
    q95 DOUBLE NOT NULL,
    CONSTRAINT pk_outlooks PRIMARY KEY (decision_id, position),
    CONSTRAINT fk_outlooks_decision_id FOREIGN KEY(decision_id) REFERENCES decisions (id)
)
 WITHOUT ROWID;

CREATE TABLE value_curves (
    decision_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    variable TEXT NOT NULL,
    level DOUBLE NOT NULL,
    lower_bound DOUBLE,
    upper_bound DOUBLE,
    marginal_value DOUBLE,
    CONSTRAINT pk_value_curves PRIMARY KEY (decision_id, position),
    CONSTRAINT fk_value_curves_decision_id FOREIGN KEY(decision_id) REFERENCES decisions (id)
)
 WITHOUT ROWID;

DROP VIEW v_backtest_policies;

CREATE VIEW v_backtest_policies AS SELECT p.parent AS project, p.name AS backtest, p.kind, y.id AS policy_id,
    y.created_at, y.sense, y.fit_id, f.period AS fitted_until, y.address, y.pruned_at, coalesce(p.strategy,
    'policy') AS strategy FROM projects p JOIN policies y ON y.project_id = p.id LEFT JOIN fits f ON f.id = y.fit_id
    WHERE p.kind IN ('backtest', 'tuning');

DROP VIEW v_decisions;

CREATE VIEW v_decisions AS SELECT p.name AS project, d.period, v.variable, v.value, d.policy_id, d.lower_bound,
    d.upper_bound, d.gap, d.certificate, d.status, d.confidence, d.relaxed FROM projects p JOIN decisions d ON
    d.project_id = p.id JOIN decision_values v ON v.decision_id = d.id AND v.kind = 'values' WHERE p.kind = 'live';

DROP VIEW v_decision_log;

CREATE VIEW v_decision_log AS SELECT p.name AS project, d.period, d.policy_id, d.lower_bound, d.upper_bound, d.gap,
    d.certificate, d.status, d.objective, d.iterations, d.lp_solves, d.seconds, d.node, d.run_id, d.fit_id,
    d.revision, d.decided_at, c.content AS configuration, d.confidence, d.relaxed FROM projects p JOIN decisions d
    ON d.project_id = p.id JOIN configurations c ON c.id = d.configuration_id WHERE p.kind = 'live';

DROP VIEW v_backtest_decisions;

CREATE VIEW v_backtest_decisions AS SELECT p.parent AS project, p.name AS backtest, p.kind, d.period, v.variable,
    v.value, d.policy_id, d.lower_bound, d.upper_bound, d.gap, d.certificate, d.status, d.confidence, d.relaxed,
    coalesce(p.strategy, 'policy') AS strategy FROM projects p JOIN decisions d ON d.project_id = p.id JOIN
    decision_values v ON v.decision_id = d.id AND v.kind = 'values' WHERE p.kind IN ('backtest', 'tuning');

DROP VIEW v_backtest_decision_log;

CREATE VIEW v_backtest_decision_log AS SELECT p.parent AS project, p.name AS backtest, p.kind, d.period,
    d.policy_id, d.lower_bound, d.upper_bound, d.gap, d.certificate, d.status, d.objective, d.iterations,
    d.lp_solves, d.seconds, d.node, d.run_id, d.fit_id, d.revision, d.decided_at, c.content AS configuration,
    d.confidence, d.relaxed, coalesce(p.strategy, 'policy') AS strategy FROM projects p JOIN decisions d ON
    d.project_id = p.id JOIN configurations c ON c.id = d.configuration_id WHERE p.kind IN ('backtest', 'tuning');

DROP VIEW v_backtest_states;

CREATE VIEW v_backtest_states AS SELECT p.parent AS project, p.name AS backtest, p.kind, d.period, v.kind AS
    direction, v.variable, v.value, coalesce(p.strategy, 'policy') AS strategy FROM projects p JOIN decisions d ON
    d.project_id = p.id JOIN decision_values v ON v.decision_id = d.id AND v.kind IN ('incoming', 'outgoing') WHERE
    p.kind IN ('backtest', 'tuning');

DROP VIEW v_backtest_beliefs;

CREATE VIEW v_backtest_beliefs AS SELECT p.parent AS project, p.name AS backtest, p.kind, b.period, v.regime,
    v.probability, b.fit_id, b.log_likelihood, coalesce(p.strategy, 'policy') AS strategy FROM projects p JOIN
    beliefs b ON b.project_id = p.id JOIN belief_values v ON v.belief_id = b.id WHERE p.kind IN ('backtest',
    'tuning') AND b.id = coalesce( (SELECT d.belief_id FROM decisions d WHERE d.project_id = b.project_id AND
    d.period = b.period), (SELECT max(o.id) FROM beliefs o WHERE o.project_id = b.project_id AND o.period =
    b.period));

CREATE VIEW v_prices AS SELECT p.name AS project, d.period, v.variable AS name, v.value FROM projects p JOIN
    decisions d ON d.project_id = p.id JOIN decision_values v ON v.decision_id = d.id WHERE p.kind = 'live' AND
    v.kind = 'prices';

CREATE VIEW v_marginal_values AS SELECT p.name AS project, d.period, v.variable AS variable, v.value FROM projects p
    JOIN decisions d ON d.project_id = p.id JOIN decision_values v ON v.decision_id = d.id WHERE p.kind = 'live' AND
    v.kind = 'marginal_values';

CREATE VIEW v_headlines AS SELECT p.name AS project, d.period, v.variable AS name, v.value FROM projects p JOIN
    decisions d ON d.project_id = p.id JOIN decision_values v ON v.decision_id = d.id WHERE p.kind = 'live' AND
    v.kind = 'headlines';

CREATE VIEW v_value_curves AS SELECT p.name AS project, d.period, v.variable, v.level, v.lower_bound, v.upper_bound,
    v.marginal_value FROM projects p JOIN decisions d ON d.project_id = p.id JOIN value_curves v ON v.decision_id =
    d.id WHERE p.kind = 'live';

CREATE VIEW v_outlook AS SELECT p.name AS project, d.period, v.target_period, v.variable, v.mean, v.q05, v.median,
    v.q95 FROM projects p JOIN decisions d ON d.project_id = p.id JOIN outlooks v ON v.decision_id = d.id WHERE
    p.kind = 'live';

DROP VIEW v_backtest_results;

CREATE VIEW v_backtest_results AS SELECT p.parent AS project, p.name AS backtest, s.parameters, s.phase, v.metric,
    v.value, json_extract(s.parameters, '$.strategy') AS strategy FROM projects p JOIN scores s ON s.project_id =
    p.id JOIN score_values v ON v.score_id = s.id WHERE p.kind = 'backtest';
