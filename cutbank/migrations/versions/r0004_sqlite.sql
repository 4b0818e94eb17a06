ALTER TABLE decisions ADD COLUMN confidence DOUBLE;

DROP VIEW v_decisions;

CREATE VIEW v_decisions AS SELECT p.name AS project, d.period, v.variable, v.value, d.policy_id, d.lower_bound,
    d.upper_bound, d.gap, d.certificate, d.status, d.confidence FROM projects p JOIN decisions d ON d.project_id =
    p.id JOIN decision_values v ON v.decision_id = d.id AND v.kind = 'values' WHERE p.kind = 'live';

DROP VIEW v_decision_log;

CREATE VIEW v_decision_log AS SELECT p.name AS project, d.period, d.policy_id, d.lower_bound, d.upper_bound, d.gap,
    d.certificate, d.status, d.objective, d.iterations, d.lp_solves, d.seconds, d.node, d.run_id, d.fit_id,
    d.revision, d.decided_at, c.content AS configuration, d.confidence FROM projects p JOIN decisions d ON
    d.project_id = p.id JOIN configurations c ON c.id = d.configuration_id WHERE p.kind = 'live';

DROP VIEW v_backtest_decisions;

CREATE VIEW v_backtest_decisions AS SELECT p.parent AS project, p.name AS backtest, p.kind, d.period, v.variable,
    v.value, d.policy_id, d.lower_bound, d.upper_bound, d.gap, d.certificate, d.status, d.confidence FROM projects p
    JOIN decisions d ON d.project_id = p.id JOIN decision_values v ON v.decision_id = d.id AND v.kind = 'values'
    WHERE p.kind IN ('backtest', 'tuning');

DROP VIEW v_backtest_decision_log;

CREATE VIEW v_backtest_decision_log AS SELECT p.parent AS project, p.name AS backtest, p.kind, d.period,
    d.policy_id, d.lower_bound, d.upper_bound, d.gap, d.certificate, d.status, d.objective, d.iterations,
    d.lp_solves, d.seconds, d.node, d.run_id, d.fit_id, d.revision, d.decided_at, c.content AS configuration,
    d.confidence FROM projects p JOIN decisions d ON d.project_id = p.id JOIN configurations c ON c.id =
    d.configuration_id WHERE p.kind IN ('backtest', 'tuning');
