CREATE TABLE configurations (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    digest TEXT NOT NULL,
    content TEXT NOT NULL,
    CONSTRAINT uq_configurations_digest UNIQUE (digest)
);

CREATE TABLE float_scales (
    code TEXT NOT NULL,
    leading_bit BIGINT NOT NULL,
    scale DOUBLE NOT NULL,
    CONSTRAINT pk_float_scales PRIMARY KEY (code)
) WITHOUT ROWID;

CREATE TABLE observations (
    project_id INTEGER NOT NULL,
    period TEXT NOT NULL,
    variable_id INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    replaced_in INTEGER,
    value DOUBLE NOT NULL,
    CONSTRAINT pk_observations PRIMARY KEY (project_id, period, variable_id, revision)
) WITHOUT ROWID;

CREATE TABLE ordinals (
    n INTEGER NOT NULL,
    CONSTRAINT pk_ordinals PRIMARY KEY (n)
) WITHOUT ROWID;

CREATE TABLE periods (
    project_id INTEGER NOT NULL,
    period TEXT NOT NULL,
    revision INTEGER NOT NULL,
    CONSTRAINT pk_periods PRIMARY KEY (project_id, period)
) WITHOUT ROWID;

CREATE TABLE projects (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    kind TEXT NOT NULL,
    parent TEXT NOT NULL,
    name TEXT NOT NULL,
    source_id INTEGER,
    configuration_id INTEGER,
    created_at TEXT NOT NULL,
    CONSTRAINT uq_projects_kind_parent_name UNIQUE (kind, parent, name),
    CONSTRAINT fk_projects_source_id FOREIGN KEY(source_id) REFERENCES projects (id),
    CONSTRAINT fk_projects_configuration_id FOREIGN KEY(configuration_id) REFERENCES configurations (id)
);

CREATE TABLE actuals (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    project_id INTEGER NOT NULL,
    period TEXT NOT NULL,
    kind TEXT NOT NULL,
    variable TEXT NOT NULL,
    value DOUBLE NOT NULL,
    recorded_at TEXT NOT NULL,
    CONSTRAINT fk_actuals_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE INDEX ix_actuals_project_id_period ON actuals (project_id, period);

CREATE TABLE files (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    project_id INTEGER NOT NULL,
    name TEXT NOT NULL,
    digest TEXT NOT NULL,
    error TEXT,
    seen_at TEXT NOT NULL,
    CONSTRAINT fk_files_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE INDEX ix_files_project_id_name ON files (project_id, name);

CREATE TABLE fits (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    project_id INTEGER NOT NULL,
    period TEXT NOT NULL,
    revision INTEGER NOT NULL,
    settings TEXT NOT NULL,
    details TEXT NOT NULL,
    address TEXT NOT NULL,
    created_at TEXT NOT NULL,
    CONSTRAINT fk_fits_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE INDEX ix_fits_project_id ON fits (project_id);

CREATE TABLE functions (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    project_id INTEGER NOT NULL,
    address TEXT NOT NULL,
    variables INTEGER NOT NULL,
    members INTEGER NOT NULL,
    CONSTRAINT uq_functions_project_id_address UNIQUE (project_id, address),
    CONSTRAINT fk_functions_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE TABLE leases (
    project_id INTEGER NOT NULL,
    token TEXT NOT NULL,
    host TEXT NOT NULL,
    machine TEXT NOT NULL,
    pid BIGINT NOT NULL,
    process_start DOUBLE NOT NULL,
    acquired_at TEXT NOT NULL,
    expires DOUBLE NOT NULL,
    CONSTRAINT pk_leases PRIMARY KEY (project_id),
    CONSTRAINT fk_leases_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
) WITHOUT ROWID;

CREATE TABLE memos (
    project_id INTEGER NOT NULL,
    name TEXT NOT NULL,
    content BLOB NOT NULL,
    CONSTRAINT pk_memos PRIMARY KEY (project_id, name),
    CONSTRAINT fk_memos_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE TABLE model_files (
    project_id INTEGER NOT NULL,
    digest TEXT NOT NULL,
    content BLOB NOT NULL,
    CONSTRAINT pk_model_files PRIMARY KEY (project_id, digest),
    CONSTRAINT fk_model_files_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE TABLE revisions (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    project_id INTEGER NOT NULL,
    source TEXT NOT NULL,
    first_period TEXT NOT NULL,
    new_values BIGINT NOT NULL,
    changed_values BIGINT NOT NULL,
    created_at TEXT NOT NULL,
    CONSTRAINT fk_revisions_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE INDEX ix_revisions_project_id_id ON revisions (project_id, id);

CREATE TABLE runs (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    project_id INTEGER NOT NULL,
    command TEXT NOT NULL,
    started_at TEXT NOT NULL,
    finished_at TEXT,
    status TEXT NOT NULL,
    error TEXT,
    CONSTRAINT fk_runs_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE INDEX ix_runs_project_id_id ON runs (project_id, id);

CREATE INDEX ix_runs_project_id_status ON runs (project_id, status);

CREATE TABLE scores (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    project_id INTEGER NOT NULL,
    parameters TEXT NOT NULL,
    phase TEXT NOT NULL,
    backtest TEXT,
    created_at TEXT NOT NULL,
    CONSTRAINT fk_scores_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE INDEX ix_scores_project_id ON scores (project_id);

CREATE TABLE skips (
    project_id INTEGER NOT NULL,
    period TEXT NOT NULL,
    reason TEXT NOT NULL,
    created_at TEXT NOT NULL,
    CONSTRAINT pk_skips PRIMARY KEY (project_id, period),
    CONSTRAINT fk_skips_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
) WITHOUT ROWID;

CREATE TABLE variables (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    project_id INTEGER NOT NULL,
    name TEXT NOT NULL,
    revision INTEGER NOT NULL,
    CONSTRAINT uq_variables_project_id_name UNIQUE (project_id, name),
    CONSTRAINT fk_variables_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE TABLE beliefs (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    project_id INTEGER NOT NULL,
    period TEXT NOT NULL,
    fit_id INTEGER,
    revision INTEGER NOT NULL,
    log_likelihood DOUBLE,
    created_at TEXT NOT NULL,
    CONSTRAINT fk_beliefs_project_id FOREIGN KEY(project_id) REFERENCES projects (id),
    CONSTRAINT fk_beliefs_fit_id FOREIGN KEY(fit_id) REFERENCES fits (id)
);

CREATE INDEX ix_beliefs_fit_id ON beliefs (fit_id);

CREATE INDEX ix_beliefs_project_id_period_id ON beliefs (project_id, period, id);

CREATE TABLE fit_arrays (
    fit_id INTEGER NOT NULL,
    name TEXT NOT NULL,
    shape TEXT NOT NULL,
    data BLOB NOT NULL,
    CONSTRAINT pk_fit_arrays PRIMARY KEY (fit_id, name),
    CONSTRAINT fk_fit_arrays_fit_id FOREIGN KEY(fit_id) REFERENCES fits (id)
);

CREATE TABLE fit_blocks (
    fit_id INTEGER NOT NULL,
    kind TEXT NOT NULL,
    season INTEGER NOT NULL,
    step INTEGER NOT NULL,
    regime INTEGER NOT NULL,
    first_row INTEGER NOT NULL,
    height INTEGER NOT NULL,
    width INTEGER NOT NULL,
    data BLOB NOT NULL,
    CONSTRAINT pk_fit_blocks PRIMARY KEY (fit_id, kind, season, step, regime, first_row),
    CONSTRAINT fk_fit_blocks_fit_id FOREIGN KEY(fit_id) REFERENCES fits (id)
);

CREATE TABLE fit_variables (
    fit_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    name TEXT NOT NULL,
    CONSTRAINT pk_fit_variables PRIMARY KEY (fit_id, position),
    CONSTRAINT fk_fit_variables_fit_id FOREIGN KEY(fit_id) REFERENCES fits (id)
) WITHOUT ROWID;

CREATE TABLE function_variables (
    function_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    name TEXT NOT NULL,
    CONSTRAINT pk_function_variables PRIMARY KEY (function_id, position),
    CONSTRAINT fk_function_variables_function_id FOREIGN KEY(function_id) REFERENCES functions (id)
) WITHOUT ROWID;

CREATE TABLE policies (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    project_id INTEGER NOT NULL,
    fit_id INTEGER,
    address TEXT NOT NULL,
    sense TEXT NOT NULL,
    created_at TEXT NOT NULL,
    pruned_at TEXT,
    CONSTRAINT fk_policies_project_id FOREIGN KEY(project_id) REFERENCES projects (id),
    CONSTRAINT fk_policies_fit_id FOREIGN KEY(fit_id) REFERENCES fits (id)
);

CREATE INDEX ix_policies_fit_id ON policies (fit_id);

CREATE INDEX ix_policies_project_id_address ON policies (project_id, address);

CREATE TABLE score_values (
    score_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    metric TEXT NOT NULL,
    value DOUBLE,
    CONSTRAINT pk_score_values PRIMARY KEY (score_id, position),
    CONSTRAINT fk_score_values_score_id FOREIGN KEY(score_id) REFERENCES scores (id)
) WITHOUT ROWID;

CREATE TABLE belief_values (
    belief_id INTEGER NOT NULL,
    regime INTEGER NOT NULL,
    probability DOUBLE NOT NULL,
    CONSTRAINT pk_belief_values PRIMARY KEY (belief_id, regime),
    CONSTRAINT fk_belief_values_belief_id FOREIGN KEY(belief_id) REFERENCES beliefs (id)
) WITHOUT ROWID;

CREATE TABLE checkpoints (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    project_id INTEGER NOT NULL,
    policy_id INTEGER NOT NULL,
    run_id INTEGER,
    position BIGINT NOT NULL,
    blocks INTEGER NOT NULL,
    CONSTRAINT fk_checkpoints_project_id FOREIGN KEY(project_id) REFERENCES projects (id),
    CONSTRAINT fk_checkpoints_policy_id FOREIGN KEY(policy_id) REFERENCES policies (id),
    CONSTRAINT fk_checkpoints_run_id FOREIGN KEY(run_id) REFERENCES runs (id)
);

CREATE INDEX ix_checkpoints_policy_id_id ON checkpoints (policy_id, id);

CREATE INDEX ix_checkpoints_project_id_id ON checkpoints (project_id, id);

CREATE INDEX ix_checkpoints_run_id ON checkpoints (run_id);

CREATE TABLE decisions (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    project_id INTEGER NOT NULL,
    period TEXT NOT NULL,
    status TEXT NOT NULL,
    lower_bound DOUBLE,
    upper_bound DOUBLE,
    gap DOUBLE,
    certificate TEXT,
    objective DOUBLE,
    iterations BIGINT NOT NULL,
    lp_solves BIGINT NOT NULL,
    seconds DOUBLE NOT NULL,
    revision INTEGER NOT NULL,
    watermark INTEGER NOT NULL,
    node TEXT,
    fit_id INTEGER,
    belief_id INTEGER,
    policy_id INTEGER,
    run_id INTEGER,
    configuration_id INTEGER NOT NULL,
    value_count INTEGER NOT NULL,
    details TEXT NOT NULL,
    decided_at TEXT NOT NULL,
    CONSTRAINT uq_decisions_project_id_period UNIQUE (project_id, period),
    CONSTRAINT fk_decisions_project_id FOREIGN KEY(project_id) REFERENCES projects (id),
    CONSTRAINT fk_decisions_fit_id FOREIGN KEY(fit_id) REFERENCES fits (id),
    CONSTRAINT fk_decisions_belief_id FOREIGN KEY(belief_id) REFERENCES beliefs (id),
    CONSTRAINT fk_decisions_policy_id FOREIGN KEY(policy_id) REFERENCES policies (id),
    CONSTRAINT fk_decisions_run_id FOREIGN KEY(run_id) REFERENCES runs (id),
    CONSTRAINT fk_decisions_configuration_id FOREIGN KEY(configuration_id) REFERENCES configurations (id)
);

CREATE INDEX ix_decisions_belief_id ON decisions (belief_id);

CREATE INDEX ix_decisions_fit_id ON decisions (fit_id);

CREATE INDEX ix_decisions_policy_id ON decisions (policy_id);

CREATE INDEX ix_decisions_run_id ON decisions (run_id);

CREATE TABLE node_members (
    policy_id INTEGER NOT NULL,
    node TEXT NOT NULL,
    member INTEGER NOT NULL,
    name TEXT NOT NULL,
    CONSTRAINT pk_node_members PRIMARY KEY (policy_id, node, member),
    CONSTRAINT fk_node_members_policy_id FOREIGN KEY(policy_id) REFERENCES policies (id)
) WITHOUT ROWID;

CREATE TABLE nodes (
    policy_id INTEGER NOT NULL,
    name TEXT NOT NULL,
    function_id INTEGER NOT NULL,
    member INTEGER NOT NULL,
    position INTEGER NOT NULL,
    CONSTRAINT pk_nodes PRIMARY KEY (policy_id, name),
    CONSTRAINT fk_nodes_policy_id FOREIGN KEY(policy_id) REFERENCES policies (id),
    CONSTRAINT fk_nodes_function_id FOREIGN KEY(function_id) REFERENCES functions (id)
) WITHOUT ROWID;

CREATE INDEX ix_nodes_function_id ON nodes (function_id);

CREATE INDEX ix_nodes_policy_id_position ON nodes (policy_id, position);

CREATE TABLE policy_functions (
    policy_id INTEGER NOT NULL,
    function_id INTEGER NOT NULL,
    CONSTRAINT pk_policy_functions PRIMARY KEY (policy_id, function_id),
    CONSTRAINT fk_policy_functions_policy_id FOREIGN KEY(policy_id) REFERENCES policies (id),
    CONSTRAINT fk_policy_functions_function_id FOREIGN KEY(function_id) REFERENCES functions (id)
) WITHOUT ROWID;

CREATE INDEX ix_policy_functions_function_id ON policy_functions (function_id);

CREATE TABLE blocks (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    function_id INTEGER NOT NULL,
    checkpoint_id INTEGER NOT NULL,
    kind TEXT NOT NULL,
    height INTEGER NOT NULL,
    width INTEGER NOT NULL,
    checksum BIGINT NOT NULL,
    data BLOB NOT NULL,
    CONSTRAINT fk_blocks_function_id FOREIGN KEY(function_id) REFERENCES functions (id),
    CONSTRAINT fk_blocks_checkpoint_id FOREIGN KEY(checkpoint_id) REFERENCES checkpoints (id)
);

CREATE INDEX ix_blocks_checkpoint_id ON blocks (checkpoint_id);

CREATE INDEX ix_blocks_function_id_checkpoint_id ON blocks (function_id, checkpoint_id);

CREATE TABLE decision_values (
    decision_id INTEGER NOT NULL,
    kind TEXT NOT NULL,
    position INTEGER NOT NULL,
    variable TEXT NOT NULL,
    value DOUBLE NOT NULL,
    CONSTRAINT pk_decision_values PRIMARY KEY (decision_id, kind, position),
    CONSTRAINT fk_decision_values_decision_id FOREIGN KEY(decision_id) REFERENCES decisions (id)
) WITHOUT ROWID;

CREATE TABLE iterations (
    checkpoint_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    number BIGINT NOT NULL,
    lower_bound DOUBLE,
    upper_bound DOUBLE,
    gap DOUBLE,
    seconds DOUBLE NOT NULL,
    CONSTRAINT pk_iterations PRIMARY KEY (checkpoint_id, position),
    CONSTRAINT fk_iterations_checkpoint_id FOREIGN KEY(checkpoint_id) REFERENCES checkpoints (id)
) WITHOUT ROWID;

CREATE VIEW v_projects AS
SELECT p.name AS project, p.kind, nullif(p.parent, '') AS parent, p.created_at, c.content AS configuration
FROM projects p
LEFT JOIN configurations c ON c.id = p.configuration_id;

CREATE VIEW v_observations AS
SELECT p.name AS project, o.period, v.name AS variable, o.value, o.revision
FROM projects p
JOIN observations o ON o.project_id = p.id
JOIN variables v ON v.id = o.variable_id
WHERE p.kind = 'live' AND o.replaced_in IS NULL;

CREATE VIEW v_observation_revisions AS
SELECT p.name AS project, o.period, v.name AS variable, o.value, o.revision, o.replaced_in, r.source, r.created_at
FROM projects p
JOIN observations o ON o.project_id = p.id
JOIN variables v ON v.id = o.variable_id
JOIN revisions r ON r.id = o.revision
WHERE p.kind = 'live';

CREATE VIEW v_actuals AS
SELECT p.name AS project, a.period, a.kind, a.variable, a.value, a.recorded_at
FROM projects p
JOIN actuals a ON a.project_id = p.id
WHERE p.kind = 'live' AND a.id = ( SELECT max(o.id) FROM actuals o WHERE o.project_id = a.project_id AND o.period =
    a.period AND o.kind = a.kind AND o.variable = a.variable);

CREATE VIEW v_skipped_periods AS
SELECT p.name AS project, s.period, s.reason, s.created_at
FROM projects p
JOIN skips s ON s.project_id = p.id
WHERE p.kind = 'live';

CREATE VIEW v_policies AS
SELECT p.name AS project, y.id AS policy_id, y.created_at, y.sense, y.fit_id, f.period AS fitted_until, y.address,
    y.pruned_at
FROM projects p
JOIN policies y ON y.project_id = p.id
LEFT JOIN fits f ON f.id = y.fit_id
WHERE p.kind IN ('live', 'solve');

CREATE VIEW v_backtest_policies AS
SELECT p.parent AS project, p.name AS backtest, p.kind, y.id AS policy_id, y.created_at, y.sense, y.fit_id, f.period AS
    fitted_until, y.address, y.pruned_at
FROM projects p
JOIN policies y ON y.project_id = p.id
LEFT JOIN fits f ON f.id = y.fit_id
WHERE p.kind IN ('backtest', 'tuning');

CREATE VIEW v_runs AS
SELECT p.name AS project, r.id AS run_id, r.started_at, r.finished_at, r.status, r.error, r.command
FROM projects p
JOIN runs r ON r.project_id = p.id
WHERE p.kind = 'live';

CREATE VIEW v_all_runs AS
SELECT p.name AS project, p.kind, nullif(p.parent, '') AS parent, r.id AS run_id, r.started_at, r.finished_at, r.status,
    r.error, r.command
FROM projects p
JOIN runs r ON r.project_id = p.id;

CREATE VIEW v_iterations AS
SELECT c.policy_id, c.run_id, i.number AS iteration, i.lower_bound, i.upper_bound, i.seconds, i.gap
FROM checkpoints c
JOIN iterations i ON i.checkpoint_id = c.id;

CREATE VIEW v_backtest_results AS
SELECT p.parent AS project, p.name AS backtest, s.parameters, s.phase, v.metric, v.value
FROM projects p
JOIN scores s ON s.project_id = p.id
JOIN score_values v ON v.score_id = s.id
WHERE p.kind = 'backtest';

CREATE VIEW v_tuning_results AS
SELECT p.parent AS project, p.name AS tuning, s.parameters, s.phase, v.metric, v.value, s.backtest
FROM projects p
JOIN scores s ON s.project_id = p.id
JOIN score_values v ON v.score_id = s.id
WHERE p.kind = 'tuning';

CREATE VIEW v_decisions AS
SELECT p.name AS project, d.period, v.variable, v.value, d.policy_id, d.lower_bound, d.upper_bound, d.gap,
    d.certificate, d.status
FROM projects p
JOIN decisions d ON d.project_id = p.id
JOIN decision_values v ON v.decision_id = d.id AND v.kind = 'values'
WHERE p.kind = 'live';

CREATE VIEW v_decision_log AS
SELECT p.name AS project, d.period, d.policy_id, d.lower_bound, d.upper_bound, d.gap, d.certificate, d.status,
    d.objective, d.iterations, d.lp_solves, d.seconds, d.node, d.run_id, d.fit_id, d.revision, d.decided_at, c.content
    AS configuration
FROM projects p
JOIN decisions d ON d.project_id = p.id
JOIN configurations c ON c.id = d.configuration_id
WHERE p.kind = 'live';

CREATE VIEW v_states AS
SELECT p.name AS project, d.period, v.kind AS direction, v.variable, v.value
FROM projects p
JOIN decisions d ON d.project_id = p.id
JOIN decision_values v ON v.decision_id = d.id AND v.kind IN ('incoming', 'outgoing')
WHERE p.kind = 'live';

CREATE VIEW v_beliefs AS
SELECT p.name AS project, b.period, v.regime, v.probability, b.fit_id, b.log_likelihood
FROM projects p
JOIN beliefs b ON b.project_id = p.id
JOIN belief_values v ON v.belief_id = b.id
WHERE p.kind = 'live' AND b.id = coalesce( (SELECT d.belief_id FROM decisions d WHERE d.project_id = b.project_id AND
    d.period = b.period), (SELECT max(o.id) FROM beliefs o WHERE o.project_id = b.project_id AND o.period = b.period));

CREATE VIEW v_backtest_decisions AS
SELECT p.parent AS project, p.name AS backtest, p.kind, d.period, v.variable, v.value, d.policy_id, d.lower_bound,
    d.upper_bound, d.gap, d.certificate, d.status
FROM projects p
JOIN decisions d ON d.project_id = p.id
JOIN decision_values v ON v.decision_id = d.id AND v.kind = 'values'
WHERE p.kind IN ('backtest', 'tuning');

CREATE VIEW v_backtest_decision_log AS
SELECT p.parent AS project, p.name AS backtest, p.kind, d.period, d.policy_id, d.lower_bound, d.upper_bound, d.gap,
    d.certificate, d.status, d.objective, d.iterations, d.lp_solves, d.seconds, d.node, d.run_id, d.fit_id, d.revision,
    d.decided_at, c.content AS configuration
FROM projects p
JOIN decisions d ON d.project_id = p.id
JOIN configurations c ON c.id = d.configuration_id
WHERE p.kind IN ('backtest', 'tuning');

CREATE VIEW v_backtest_states AS
SELECT p.parent AS project, p.name AS backtest, p.kind, d.period, v.kind AS direction, v.variable, v.value
FROM projects p
JOIN decisions d ON d.project_id = p.id
JOIN decision_values v ON v.decision_id = d.id AND v.kind IN ('incoming', 'outgoing')
WHERE p.kind IN ('backtest', 'tuning');

CREATE VIEW v_backtest_beliefs AS
SELECT p.parent AS project, p.name AS backtest, p.kind, b.period, v.regime, v.probability, b.fit_id, b.log_likelihood
FROM projects p
JOIN beliefs b ON b.project_id = p.id
JOIN belief_values v ON v.belief_id = b.id
WHERE p.kind IN ('backtest', 'tuning') AND b.id = coalesce( (SELECT d.belief_id FROM decisions d WHERE d.project_id =
    b.project_id AND d.period = b.period), (SELECT max(o.id) FROM beliefs o WHERE o.project_id = b.project_id AND
    o.period = b.period));

CREATE VIEW v_transitions AS
SELECT y.id AS policy_id, b.season, b.regime AS from_regime, b.first_row + r.n AS to_regime, (SELECT (s.leading_bit +
    (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) + (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) +
    (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) + (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) +
    (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) + (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) +
    (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) + (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) +
    (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) + (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) +
    (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) + (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) +
    (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 0)
    + 1, 8)) AS h) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) AS probability, b.step
FROM policies y
JOIN fit_blocks b ON b.fit_id = y.fit_id AND b.kind = 'transitions'
JOIN ordinals r ON r.n < b.height;

CREATE VIEW v_regimes AS
SELECT y.id AS policy_id, b.season, b.regime, v.name AS variable, (SELECT (s.leading_bit + (instr('123456789ABCDEF',
    substr(h, 16, 1)) << 0) + (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) + (instr('123456789ABCDEF', substr(h,
    14, 1)) << 8) + (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) + (instr('123456789ABCDEF', substr(h, 12, 1)) <<
    16) + (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) + (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) +
    (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) + (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) +
    (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) + (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) +
    (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) + (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale
    FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 0) + 1, 8)) AS h) AS x JOIN float_scales s ON s.code =
    substr(h, 1, 3)) AS mean, (SELECT (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) +
    (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) +
    (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) + (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) +
    (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) + (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) +
    (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) + (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) +
    (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) + (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) +
    (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) + (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale
    FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 1) + 1, 8)) AS h) AS x JOIN float_scales s ON s.code =
    substr(h, 1, 3)) AS std, b.step
FROM policies y
JOIN fit_blocks b ON b.fit_id = y.fit_id AND b.kind = 'moments'
JOIN ordinals r ON r.n < b.height
JOIN fit_variables v ON v.fit_id = b.fit_id AND v.position = b.first_row + r.n;

CREATE VIEW v_scenarios AS
SELECT y.id AS policy_id, b.season, b.regime, b.first_row + r.n AS outcome, (SELECT (s.leading_bit +
    (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) + (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) +
    (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) + (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) +
    (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) + (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) +
    (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) + (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) +
    (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) + (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) +
    (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) + (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) +
    (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 0)
    + 1, 8)) AS h) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) AS probability, v.name AS variable, (SELECT
    (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) + (instr('123456789ABCDEF', substr(h, 15, 1)) <<
    4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) + (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) +
    (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) + (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) +
    (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) + (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) +
    (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) + (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) +
    (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) + (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) +
    (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 1
    + v.position) + 1, 8)) AS h) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) AS value, b.step
FROM policies y
JOIN fit_blocks b ON b.fit_id = y.fit_id AND b.kind = 'scenarios'
JOIN ordinals r ON r.n < b.height
JOIN fit_variables v ON v.fit_id = b.fit_id;

CREATE VIEW v_cuts AS
SELECT y.id AS policy_id, n.name AS node, b.id * 1024 + r.n AS cut_id, CASE y.sense WHEN 'max' THEN -1 ELSE 1 END *
    (SELECT (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) + (instr('123456789ABCDEF', substr(h, 15,
    1)) << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) + (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) +
    (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) + (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) +
    (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) + (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) +
    (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) + (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) +
    (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) + (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) +
    (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 0)
    + 1, 8)) AS h) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) + 0 AS intercept, v.name AS variable, CASE WHEN
    v.position IS NOT NULL THEN CASE y.sense WHEN 'max' THEN -1 ELSE 1 END * (SELECT (s.leading_bit +
    (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) + (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) +
    (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) + (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) +
    (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) + (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) +
    (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) + (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) +
    (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) + (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) +
    (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) + (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) +
    (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 1
    + v.position) + 1, 8)) AS h) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) + 0 END AS slope, CASE WHEN
    v.position IS NOT NULL THEN (SELECT (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) +
    (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) +
    (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) + (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) +
    (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) + (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) +
    (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) + (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) +
    (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) + (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) +
    (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) + (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale
    FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 1 + f.variables + v.position) + 1, 8)) AS h) AS x JOIN
    float_scales s ON s.code = substr(h, 1, 3)) END AS state
FROM policies y
JOIN nodes n ON n.policy_id = y.id
JOIN functions f ON f.id = n.function_id
JOIN blocks b ON b.function_id = f.id AND b.kind = 'cuts'
JOIN ordinals r ON r.n < b.height
LEFT JOIN function_variables v ON v.function_id = f.id;

CREATE VIEW v_cut_beliefs AS
SELECT y.id AS policy_id, n.name AS node, b.id * 1024 + r.n AS cut_id, m.name AS true_node, (SELECT (s.leading_bit +
    (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) + (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) +
    (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) + (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) +
    (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) + (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) +
    (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) + (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) +
    (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) + (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) +
    (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) + (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) +
    (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 1
    + 2 * f.variables + m.member) + 1, 8)) AS h) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) AS probability
FROM policies y
JOIN nodes n ON n.policy_id = y.id
JOIN functions f ON f.id = n.function_id
JOIN blocks b ON b.function_id = f.id AND b.kind = 'cuts'
JOIN ordinals r ON r.n < b.height
JOIN node_members m ON m.policy_id = y.id AND m.node = n.name;

CREATE VIEW v_inner_points AS
SELECT y.id AS policy_id, n.name AS node, b.id * 1024 + r.n AS point_id, CASE y.sense WHEN 'max' THEN -1 ELSE 1 END *
    (SELECT (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) + (instr('123456789ABCDEF', substr(h, 15,
    1)) << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) + (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) +
    (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) + (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) +
    (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) + (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) +
    (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) + (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) +
    (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) + (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) +
    (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 2
    + f.variables + n.member) + 1, 8)) AS h) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) + 0 AS value, v.name
    AS variable, CASE WHEN v.position IS NOT NULL THEN (SELECT (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16,
    1)) << 0) + (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) +
    (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) + (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) +
    (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) + (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) +
    (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) + (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) +
    (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) + (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) +
    (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) + (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale
    FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 2 + v.position) + 1, 8)) AS h) AS x JOIN float_scales s ON
    s.code = substr(h, 1, 3)) END AS coordinate, CAST((SELECT (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16,
    1)) << 0) + (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) +
    (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) + (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) +
    (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) + (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) +
    (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) + (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) +
    (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) + (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) +
    (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) + (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale
    FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 0) + 1, 8)) AS h) AS x JOIN float_scales s ON s.code =
    substr(h, 1, 3)) AS integer) AS ray, CASE (SELECT (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16, 1)) << 0)
    + (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) +
    (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) + (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) +
    (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) + (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) +
    (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) + (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) +
    (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) + (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) +
    (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) + (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale
    FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 1) + 1, 8)) AS h) AS x JOIN float_scales s ON s.code =
    substr(h, 1, 3)) WHEN 0 THEN 'proven' ELSE 'estimated' END AS certificate
FROM policies y
JOIN nodes n ON n.policy_id = y.id
JOIN functions f ON f.id = n.function_id
JOIN blocks b ON b.function_id = f.id AND b.kind = 'points'
JOIN ordinals r ON r.n < b.height
LEFT JOIN function_variables v ON v.function_id = f.id;

CREATE VIEW v_inner_point_values AS
SELECT y.id AS policy_id, n.name AS node, b.id * 1024 + r.n AS point_id, m.name AS true_node, CASE y.sense WHEN 'max'
    THEN -1 ELSE 1 END * (SELECT (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) +
    (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) +
    (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) + (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) +
    (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) + (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) +
    (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) + (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) +
    (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) + (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) +
    (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) + (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale
    FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 2 + f.variables + m.member) + 1, 8)) AS h) AS x JOIN
    float_scales s ON s.code = substr(h, 1, 3)) + 0 AS value
FROM policies y
JOIN nodes n ON n.policy_id = y.id
JOIN functions f ON f.id = n.function_id
JOIN blocks b ON b.function_id = f.id AND b.kind = 'points'
JOIN ordinals r ON r.n < b.height
JOIN node_members m ON m.policy_id = y.id AND m.node = n.name;

CREATE TRIGGER decisions_fixed BEFORE UPDATE ON decisions BEGIN SELECT RAISE(ABORT, 'decisions is append-only'); END;

CREATE TRIGGER decisions_kept BEFORE DELETE ON decisions WHEN (SELECT kind FROM projects WHERE id = OLD.project_id) =
    'live' BEGIN SELECT RAISE(ABORT, 'decisions is append-only'); END;

CREATE TRIGGER decision_values_fixed BEFORE UPDATE ON decision_values BEGIN SELECT RAISE(ABORT,
    'decision_values is append-only'); END;

CREATE TRIGGER decision_values_kept BEFORE DELETE ON decision_values WHEN (SELECT kind FROM projects WHERE id = (SELECT
    project_id FROM decisions WHERE id = OLD.decision_id)) = 'live' BEGIN SELECT RAISE(ABORT,
    'decision_values is append-only'); END;

CREATE TRIGGER beliefs_fixed BEFORE UPDATE ON beliefs BEGIN SELECT RAISE(ABORT, 'beliefs is append-only'); END;

CREATE TRIGGER beliefs_kept BEFORE DELETE ON beliefs WHEN (SELECT kind FROM projects WHERE id = OLD.project_id) = 'live'
    BEGIN SELECT RAISE(ABORT, 'beliefs is append-only'); END;

CREATE TRIGGER belief_values_fixed BEFORE UPDATE ON belief_values BEGIN SELECT RAISE(ABORT,
    'belief_values is append-only'); END;

CREATE TRIGGER belief_values_kept BEFORE DELETE ON belief_values WHEN (SELECT kind FROM projects WHERE id = (SELECT
    project_id FROM beliefs WHERE id = OLD.belief_id)) = 'live' BEGIN SELECT RAISE(ABORT,
    'belief_values is append-only'); END;

CREATE TRIGGER actuals_fixed BEFORE UPDATE ON actuals BEGIN SELECT RAISE(ABORT, 'actuals is append-only'); END;

CREATE TRIGGER actuals_kept BEFORE DELETE ON actuals WHEN (SELECT kind FROM projects WHERE id = OLD.project_id) = 'live'
    BEGIN SELECT RAISE(ABORT, 'actuals is append-only'); END;
