CREATE TABLE configurations (
    id BIGSERIAL NOT NULL,
    digest TEXT NOT NULL,
    content TEXT NOT NULL,
    CONSTRAINT pk_configurations PRIMARY KEY (id),
    CONSTRAINT uq_configurations_digest UNIQUE (digest)
);

CREATE TABLE float_scales (
    code TEXT NOT NULL,
    leading_bit BIGINT NOT NULL,
    scale DOUBLE PRECISION NOT NULL,
    CONSTRAINT pk_float_scales PRIMARY KEY (code)
);

CREATE TABLE observations (
    project_id BIGINT NOT NULL,
    period TEXT COLLATE "C" NOT NULL,
    variable_id BIGINT NOT NULL,
    revision BIGINT NOT NULL,
    replaced_in BIGINT,
    value DOUBLE PRECISION NOT NULL,
    CONSTRAINT pk_observations PRIMARY KEY (project_id, period, variable_id, revision)
);

CREATE TABLE ordinals (
    n INTEGER NOT NULL,
    CONSTRAINT pk_ordinals PRIMARY KEY (n)
);

CREATE TABLE periods (
    project_id BIGINT NOT NULL,
    period TEXT COLLATE "C" NOT NULL,
    revision BIGINT NOT NULL,
    CONSTRAINT pk_periods PRIMARY KEY (project_id, period)
);

CREATE TABLE projects (
    id BIGSERIAL NOT NULL,
    kind TEXT NOT NULL,
    parent TEXT NOT NULL,
    name TEXT NOT NULL,
    source_id BIGINT,
    configuration_id BIGINT,
    created_at TEXT NOT NULL,
    CONSTRAINT pk_projects PRIMARY KEY (id),
    CONSTRAINT uq_projects_kind_parent_name UNIQUE (kind, parent, name),
    CONSTRAINT fk_projects_source_id FOREIGN KEY(source_id) REFERENCES projects (id),
    CONSTRAINT fk_projects_configuration_id FOREIGN KEY(configuration_id) REFERENCES configurations (id)
);

CREATE TABLE actuals (
    id BIGSERIAL NOT NULL,
    project_id BIGINT NOT NULL,
    period TEXT COLLATE "C" NOT NULL,
    kind TEXT NOT NULL,
    variable TEXT NOT NULL,
    value DOUBLE PRECISION NOT NULL,
    recorded_at TEXT NOT NULL,
    CONSTRAINT pk_actuals PRIMARY KEY (id),
    CONSTRAINT fk_actuals_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE INDEX ix_actuals_project_id_period ON actuals (project_id, period);

CREATE TABLE files (
    id BIGSERIAL NOT NULL,
    project_id BIGINT NOT NULL,
    name TEXT NOT NULL,
    digest TEXT NOT NULL,
    error TEXT,
    seen_at TEXT NOT NULL,
    CONSTRAINT pk_files PRIMARY KEY (id),
    CONSTRAINT fk_files_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE INDEX ix_files_project_id_name ON files (project_id, name);

CREATE TABLE fits (
    id BIGSERIAL NOT NULL,
    project_id BIGINT NOT NULL,
    period TEXT COLLATE "C" NOT NULL,
    revision BIGINT NOT NULL,
    settings TEXT NOT NULL,
    details TEXT NOT NULL,
    address TEXT NOT NULL,
    created_at TEXT NOT NULL,
    CONSTRAINT pk_fits PRIMARY KEY (id),
    CONSTRAINT fk_fits_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE INDEX ix_fits_project_id ON fits (project_id);

CREATE TABLE functions (
    id BIGSERIAL NOT NULL,
    project_id BIGINT NOT NULL,
    address TEXT NOT NULL,
    variables INTEGER NOT NULL,
    members INTEGER NOT NULL,
    CONSTRAINT pk_functions PRIMARY KEY (id),
    CONSTRAINT uq_functions_project_id_address UNIQUE (project_id, address),
    CONSTRAINT fk_functions_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE TABLE leases (
    project_id BIGINT NOT NULL,
    token TEXT NOT NULL,
    host TEXT NOT NULL,
    machine TEXT NOT NULL,
    pid BIGINT NOT NULL,
    process_start DOUBLE PRECISION NOT NULL,
    acquired_at TEXT NOT NULL,
    expires DOUBLE PRECISION NOT NULL,
    CONSTRAINT pk_leases PRIMARY KEY (project_id),
    CONSTRAINT fk_leases_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE TABLE memos (
    project_id BIGINT NOT NULL,
    name TEXT NOT NULL,
    content BYTEA NOT NULL,
    CONSTRAINT pk_memos PRIMARY KEY (project_id, name),
    CONSTRAINT fk_memos_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE TABLE model_files (
    project_id BIGINT NOT NULL,
    digest TEXT NOT NULL,
    content BYTEA NOT NULL,
    CONSTRAINT pk_model_files PRIMARY KEY (project_id, digest),
    CONSTRAINT fk_model_files_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE TABLE revisions (
    id BIGSERIAL NOT NULL,
    project_id BIGINT NOT NULL,
    source TEXT NOT NULL,
    first_period TEXT COLLATE "C" NOT NULL,
    new_values BIGINT NOT NULL,
    changed_values BIGINT NOT NULL,
    created_at TEXT NOT NULL,
    CONSTRAINT pk_revisions PRIMARY KEY (id),
    CONSTRAINT fk_revisions_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE INDEX ix_revisions_project_id_id ON revisions (project_id, id);

CREATE TABLE runs (
    id BIGSERIAL NOT NULL,
    project_id BIGINT NOT NULL,
    command TEXT NOT NULL,
    started_at TEXT NOT NULL,
    finished_at TEXT,
    status TEXT NOT NULL,
    error TEXT,
    CONSTRAINT pk_runs PRIMARY KEY (id),
    CONSTRAINT fk_runs_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE INDEX ix_runs_project_id_id ON runs (project_id, id);

CREATE INDEX ix_runs_project_id_status ON runs (project_id, status);

CREATE TABLE scores (
    id BIGSERIAL NOT NULL,
    project_id BIGINT NOT NULL,
    parameters TEXT NOT NULL,
    phase TEXT NOT NULL,
    backtest TEXT,
    created_at TEXT NOT NULL,
    CONSTRAINT pk_scores PRIMARY KEY (id),
    CONSTRAINT fk_scores_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE INDEX ix_scores_project_id ON scores (project_id);

CREATE TABLE skips (
    project_id BIGINT NOT NULL,
    period TEXT COLLATE "C" NOT NULL,
    reason TEXT NOT NULL,
    created_at TEXT NOT NULL,
    CONSTRAINT pk_skips PRIMARY KEY (project_id, period),
    CONSTRAINT fk_skips_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE TABLE variables (
    id BIGSERIAL NOT NULL,
    project_id BIGINT NOT NULL,
    name TEXT NOT NULL,
    revision BIGINT NOT NULL,
    CONSTRAINT pk_variables PRIMARY KEY (id),
    CONSTRAINT uq_variables_project_id_name UNIQUE (project_id, name),
    CONSTRAINT fk_variables_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE TABLE beliefs (
    id BIGSERIAL NOT NULL,
    project_id BIGINT NOT NULL,
    period TEXT COLLATE "C" NOT NULL,
    fit_id BIGINT,
    revision BIGINT NOT NULL,
    log_likelihood DOUBLE PRECISION,
    created_at TEXT NOT NULL,
    CONSTRAINT pk_beliefs PRIMARY KEY (id),
    CONSTRAINT fk_beliefs_project_id FOREIGN KEY(project_id) REFERENCES projects (id),
    CONSTRAINT fk_beliefs_fit_id FOREIGN KEY(fit_id) REFERENCES fits (id)
);

CREATE INDEX ix_beliefs_fit_id ON beliefs (fit_id);

CREATE INDEX ix_beliefs_project_id_period_id ON beliefs (project_id, period, id);

CREATE TABLE fit_arrays (
    fit_id BIGINT NOT NULL,
    name TEXT NOT NULL,
    shape TEXT NOT NULL,
    data BYTEA NOT NULL,
    CONSTRAINT pk_fit_arrays PRIMARY KEY (fit_id, name),
    CONSTRAINT fk_fit_arrays_fit_id FOREIGN KEY(fit_id) REFERENCES fits (id)
);

CREATE TABLE fit_blocks (
    fit_id BIGINT NOT NULL,
    kind TEXT NOT NULL,
    season INTEGER NOT NULL,
    step INTEGER NOT NULL,
    regime INTEGER NOT NULL,
    first_row INTEGER NOT NULL,
    height INTEGER NOT NULL,
    width INTEGER NOT NULL,
    data BYTEA NOT NULL,
    CONSTRAINT pk_fit_blocks PRIMARY KEY (fit_id, kind, season, step, regime, first_row),
    CONSTRAINT fk_fit_blocks_fit_id FOREIGN KEY(fit_id) REFERENCES fits (id)
);

CREATE TABLE fit_variables (
    fit_id BIGINT NOT NULL,
    position INTEGER NOT NULL,
    name TEXT NOT NULL,
    CONSTRAINT pk_fit_variables PRIMARY KEY (fit_id, position),
    CONSTRAINT fk_fit_variables_fit_id FOREIGN KEY(fit_id) REFERENCES fits (id)
);

CREATE TABLE function_variables (
    function_id BIGINT NOT NULL,
    position INTEGER NOT NULL,
    name TEXT NOT NULL,
    CONSTRAINT pk_function_variables PRIMARY KEY (function_id, position),
    CONSTRAINT fk_function_variables_function_id FOREIGN KEY(function_id) REFERENCES functions (id)
);

CREATE TABLE policies (
    id BIGSERIAL NOT NULL,
    project_id BIGINT NOT NULL,
    fit_id BIGINT,
    address TEXT NOT NULL,
    sense TEXT NOT NULL,
    created_at TEXT NOT NULL,
    pruned_at TEXT,
    CONSTRAINT pk_policies PRIMARY KEY (id),
    CONSTRAINT fk_policies_project_id FOREIGN KEY(project_id) REFERENCES projects (id),
    CONSTRAINT fk_policies_fit_id FOREIGN KEY(fit_id) REFERENCES fits (id)
);

CREATE INDEX ix_policies_fit_id ON policies (fit_id);

CREATE INDEX ix_policies_project_id_address ON policies (project_id, address);

CREATE TABLE score_values (
    score_id BIGINT NOT NULL,
    position INTEGER NOT NULL,
    metric TEXT NOT NULL,
    value DOUBLE PRECISION,
    CONSTRAINT pk_score_values PRIMARY KEY (score_id, position),
    CONSTRAINT fk_score_values_score_id FOREIGN KEY(score_id) REFERENCES scores (id)
);

CREATE TABLE belief_values (
    belief_id BIGINT NOT NULL,
    regime INTEGER NOT NULL,
    probability DOUBLE PRECISION NOT NULL,
    CONSTRAINT pk_belief_values PRIMARY KEY (belief_id, regime),
    CONSTRAINT fk_belief_values_belief_id FOREIGN KEY(belief_id) REFERENCES beliefs (id)
);

CREATE TABLE checkpoints (
    id BIGSERIAL NOT NULL,
    project_id BIGINT NOT NULL,
    policy_id BIGINT NOT NULL,
    run_id BIGINT,
    position BIGINT NOT NULL,
    blocks INTEGER NOT NULL,
    CONSTRAINT pk_checkpoints PRIMARY KEY (id),
    CONSTRAINT fk_checkpoints_project_id FOREIGN KEY(project_id) REFERENCES projects (id),
    CONSTRAINT fk_checkpoints_policy_id FOREIGN KEY(policy_id) REFERENCES policies (id),
    CONSTRAINT fk_checkpoints_run_id FOREIGN KEY(run_id) REFERENCES runs (id)
);

CREATE INDEX ix_checkpoints_policy_id_id ON checkpoints (policy_id, id);

CREATE INDEX ix_checkpoints_project_id_id ON checkpoints (project_id, id);

CREATE INDEX ix_checkpoints_run_id ON checkpoints (run_id);

CREATE TABLE decisions (
    id BIGSERIAL NOT NULL,
    project_id BIGINT NOT NULL,
    period TEXT COLLATE "C" NOT NULL,
    status TEXT NOT NULL,
    lower_bound DOUBLE PRECISION,
    upper_bound DOUBLE PRECISION,
    gap DOUBLE PRECISION,
    certificate TEXT,
    objective DOUBLE PRECISION,
    iterations BIGINT NOT NULL,
    lp_solves BIGINT NOT NULL,
    seconds DOUBLE PRECISION NOT NULL,
    revision BIGINT NOT NULL,
    watermark BIGINT NOT NULL,
    node TEXT,
    fit_id BIGINT,
    belief_id BIGINT,
    policy_id BIGINT,
    run_id BIGINT,
    configuration_id BIGINT NOT NULL,
    value_count INTEGER NOT NULL,
    details TEXT NOT NULL,
    decided_at TEXT NOT NULL,
    CONSTRAINT pk_decisions PRIMARY KEY (id),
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
    policy_id BIGINT NOT NULL,
    node TEXT NOT NULL,
    member INTEGER NOT NULL,
    name TEXT NOT NULL,
    CONSTRAINT pk_node_members PRIMARY KEY (policy_id, node, member),
    CONSTRAINT fk_node_members_policy_id FOREIGN KEY(policy_id) REFERENCES policies (id)
);

CREATE TABLE nodes (
    policy_id BIGINT NOT NULL,
    name TEXT NOT NULL,
    function_id BIGINT NOT NULL,
    member INTEGER NOT NULL,
    position INTEGER NOT NULL,
    CONSTRAINT pk_nodes PRIMARY KEY (policy_id, name),
    CONSTRAINT fk_nodes_policy_id FOREIGN KEY(policy_id) REFERENCES policies (id),
    CONSTRAINT fk_nodes_function_id FOREIGN KEY(function_id) REFERENCES functions (id)
);

CREATE INDEX ix_nodes_function_id ON nodes (function_id);

CREATE INDEX ix_nodes_policy_id_position ON nodes (policy_id, position);

CREATE TABLE policy_functions (
    policy_id BIGINT NOT NULL,
    function_id BIGINT NOT NULL,
    CONSTRAINT pk_policy_functions PRIMARY KEY (policy_id, function_id),
    CONSTRAINT fk_policy_functions_policy_id FOREIGN KEY(policy_id) REFERENCES policies (id),
    CONSTRAINT fk_policy_functions_function_id FOREIGN KEY(function_id) REFERENCES functions (id)
);

CREATE INDEX ix_policy_functions_function_id ON policy_functions (function_id);

CREATE TABLE blocks (
    id BIGSERIAL NOT NULL,
    function_id BIGINT NOT NULL,
    checkpoint_id BIGINT NOT NULL,
    kind TEXT NOT NULL,
    height INTEGER NOT NULL,
    width INTEGER NOT NULL,
    checksum BIGINT NOT NULL,
    data BYTEA NOT NULL,
    CONSTRAINT pk_blocks PRIMARY KEY (id),
    CONSTRAINT fk_blocks_function_id FOREIGN KEY(function_id) REFERENCES functions (id),
    CONSTRAINT fk_blocks_checkpoint_id FOREIGN KEY(checkpoint_id) REFERENCES checkpoints (id)
);

CREATE INDEX ix_blocks_checkpoint_id ON blocks (checkpoint_id);

CREATE INDEX ix_blocks_function_id_checkpoint_id ON blocks (function_id, checkpoint_id);

CREATE TABLE decision_values (
    decision_id BIGINT NOT NULL,
    kind TEXT NOT NULL,
    position INTEGER NOT NULL,
    variable TEXT NOT NULL,
    value DOUBLE PRECISION NOT NULL,
    CONSTRAINT pk_decision_values PRIMARY KEY (decision_id, kind, position),
    CONSTRAINT fk_decision_values_decision_id FOREIGN KEY(decision_id) REFERENCES decisions (id)
);

CREATE TABLE iterations (
    checkpoint_id BIGINT NOT NULL,
    position INTEGER NOT NULL,
    number BIGINT NOT NULL,
    lower_bound DOUBLE PRECISION,
    upper_bound DOUBLE PRECISION,
    gap DOUBLE PRECISION,
    seconds DOUBLE PRECISION NOT NULL,
    CONSTRAINT pk_iterations PRIMARY KEY (checkpoint_id, position),
    CONSTRAINT fk_iterations_checkpoint_id FOREIGN KEY(checkpoint_id) REFERENCES checkpoints (id)
);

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
    CAST(CAST('x' || substr(h, 4) AS bit(52)) AS bigint)) * s.scale FROM (SELECT upper(encode(substr(b.data, 8 * (r.n *
    b.width + 0) + 1, 8), 'hex')) AS h OFFSET 0) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) AS probability,
    b.step
FROM policies y
JOIN fit_blocks b ON b.fit_id = y.fit_id AND b.kind = 'transitions'
JOIN ordinals r ON r.n < b.height;

CREATE VIEW v_regimes AS
SELECT y.id AS policy_id, b.season, b.regime, v.name AS variable, (SELECT (s.leading_bit + CAST(CAST('x' || substr(h, 4)
    AS bit(52)) AS bigint)) * s.scale FROM (SELECT upper(encode(substr(b.data, 8 * (r.n * b.width + 0) + 1, 8), 'hex'))
    AS h OFFSET 0) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) AS mean, (SELECT (s.leading_bit + CAST(CAST('x'
    || substr(h, 4) AS bit(52)) AS bigint)) * s.scale FROM (SELECT upper(encode(substr(b.data, 8 * (r.n * b.width + 1) +
    1, 8), 'hex')) AS h OFFSET 0) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) AS std, b.step
FROM policies y
JOIN fit_blocks b ON b.fit_id = y.fit_id AND b.kind = 'moments'
JOIN ordinals r ON r.n < b.height
JOIN fit_variables v ON v.fit_id = b.fit_id AND v.position = b.first_row + r.n;

CREATE VIEW v_scenarios AS
SELECT y.id AS policy_id, b.season, b.regime, b.first_row + r.n AS outcome, (SELECT (s.leading_bit + CAST(CAST('x' ||
    substr(h, 4) AS bit(52)) AS bigint)) * s.scale FROM (SELECT upper(encode(substr(b.data, 8 * (r.n * b.width + 0) + 1,
    8), 'hex')) AS h OFFSET 0) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) AS probability, v.name AS variable,
    (SELECT (s.leading_bit + CAST(CAST('x' || substr(h, 4) AS bit(52)) AS bigint)) * s.scale FROM (SELECT
    upper(encode(substr(b.data, 8 * (r.n * b.width + 1 + v.position) + 1, 8), 'hex')) AS h OFFSET 0) AS x JOIN
    float_scales s ON s.code = substr(h, 1, 3)) AS value, b.step
FROM policies y
JOIN fit_blocks b ON b.fit_id = y.fit_id AND b.kind = 'scenarios'
JOIN ordinals r ON r.n < b.height
JOIN fit_variables v ON v.fit_id = b.fit_id;

CREATE VIEW v_cuts AS
SELECT y.id AS policy_id, n.name AS node, b.id * 1024 + r.n AS cut_id, CASE y.sense WHEN 'max' THEN -1 ELSE 1 END *
    (SELECT (s.leading_bit + CAST(CAST('x' || substr(h, 4) AS bit(52)) AS bigint)) * s.scale FROM (SELECT
    upper(encode(substr(b.data, 8 * (r.n * b.width + 0) + 1, 8), 'hex')) AS h OFFSET 0) AS x JOIN float_scales s ON
    s.code = substr(h, 1, 3)) + 0 AS intercept, v.name AS variable, CASE WHEN v.position IS NOT NULL THEN CASE y.sense
    WHEN 'max' THEN -1 ELSE 1 END * (SELECT (s.leading_bit + CAST(CAST('x' || substr(h, 4) AS bit(52)) AS bigint)) *
    s.scale FROM (SELECT upper(encode(substr(b.data, 8 * (r.n * b.width + 1 + v.position) + 1, 8), 'hex')) AS h OFFSET
    0) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) + 0 END AS slope, CASE WHEN v.position IS NOT NULL THEN
    (SELECT (s.leading_bit + CAST(CAST('x' || substr(h, 4) AS bit(52)) AS bigint)) * s.scale FROM (SELECT
    upper(encode(substr(b.data, 8 * (r.n * b.width + 1 + f.variables + v.position) + 1, 8), 'hex')) AS h OFFSET 0) AS x
    JOIN float_scales s ON s.code = substr(h, 1, 3)) END AS state
FROM policies y
JOIN nodes n ON n.policy_id = y.id
JOIN functions f ON f.id = n.function_id
JOIN blocks b ON b.function_id = f.id AND b.kind = 'cuts'
JOIN ordinals r ON r.n < b.height
LEFT JOIN function_variables v ON v.function_id = f.id;

CREATE VIEW v_cut_beliefs AS
SELECT y.id AS policy_id, n.name AS node, b.id * 1024 + r.n AS cut_id, m.name AS true_node, (SELECT (s.leading_bit +
    CAST(CAST('x' || substr(h, 4) AS bit(52)) AS bigint)) * s.scale FROM (SELECT upper(encode(substr(b.data, 8 * (r.n *
    b.width + 1 + 2 * f.variables + m.member) + 1, 8), 'hex')) AS h OFFSET 0) AS x JOIN float_scales s ON s.code =
    substr(h, 1, 3)) AS probability
FROM policies y
JOIN nodes n ON n.policy_id = y.id
JOIN functions f ON f.id = n.function_id
JOIN blocks b ON b.function_id = f.id AND b.kind = 'cuts'
JOIN ordinals r ON r.n < b.height
JOIN node_members m ON m.policy_id = y.id AND m.node = n.name;

CREATE VIEW v_inner_points AS
SELECT y.id AS policy_id, n.name AS node, b.id * 1024 + r.n AS point_id, CASE y.sense WHEN 'max' THEN -1 ELSE 1 END *
    (SELECT (s.leading_bit + CAST(CAST('x' || substr(h, 4) AS bit(52)) AS bigint)) * s.scale FROM (SELECT
    upper(encode(substr(b.data, 8 * (r.n * b.width + 2 + f.variables + n.member) + 1, 8), 'hex')) AS h OFFSET 0) AS x
    JOIN float_scales s ON s.code = substr(h, 1, 3)) + 0 AS value, v.name AS variable, CASE WHEN v.position IS NOT NULL
    THEN (SELECT (s.leading_bit + CAST(CAST('x' || substr(h, 4) AS bit(52)) AS bigint)) * s.scale FROM (SELECT
    upper(encode(substr(b.data, 8 * (r.n * b.width + 2 + v.position) + 1, 8), 'hex')) AS h OFFSET 0) AS x JOIN
    float_scales s ON s.code = substr(h, 1, 3)) END AS coordinate, CAST((SELECT (s.leading_bit + CAST(CAST('x' ||
    substr(h, 4) AS bit(52)) AS bigint)) * s.scale FROM (SELECT upper(encode(substr(b.data, 8 * (r.n * b.width + 0) + 1,
    8), 'hex')) AS h OFFSET 0) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) AS integer) AS ray, CASE (SELECT
    (s.leading_bit + CAST(CAST('x' || substr(h, 4) AS bit(52)) AS bigint)) * s.scale FROM (SELECT
    upper(encode(substr(b.data, 8 * (r.n * b.width + 1) + 1, 8), 'hex')) AS h OFFSET 0) AS x JOIN float_scales s ON
    s.code = substr(h, 1, 3)) WHEN 0 THEN 'proven' ELSE 'estimated' END AS certificate
FROM policies y
JOIN nodes n ON n.policy_id = y.id
JOIN functions f ON f.id = n.function_id
JOIN blocks b ON b.function_id = f.id AND b.kind = 'points'
JOIN ordinals r ON r.n < b.height
LEFT JOIN function_variables v ON v.function_id = f.id;

CREATE VIEW v_inner_point_values AS
SELECT y.id AS policy_id, n.name AS node, b.id * 1024 + r.n AS point_id, m.name AS true_node, CASE y.sense WHEN 'max'
    THEN -1 ELSE 1 END * (SELECT (s.leading_bit + CAST(CAST('x' || substr(h, 4) AS bit(52)) AS bigint)) * s.scale FROM
    (SELECT upper(encode(substr(b.data, 8 * (r.n * b.width + 2 + f.variables + m.member) + 1, 8), 'hex')) AS h OFFSET 0)
    AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) + 0 AS value
FROM policies y
JOIN nodes n ON n.policy_id = y.id
JOIN functions f ON f.id = n.function_id
JOIN blocks b ON b.function_id = f.id AND b.kind = 'points'
JOIN ordinals r ON r.n < b.height
JOIN node_members m ON m.policy_id = y.id AND m.node = n.name;

CREATE FUNCTION guard_decisions() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN IF TG_OP <> 'DELETE' OR (SELECT kind FROM
    projects WHERE id = OLD.project_id) = 'live' THEN RAISE EXCEPTION 'decisions is append-only'; END IF; RETURN OLD;
    END $$;

CREATE TRIGGER decisions_fixed BEFORE UPDATE OR DELETE ON decisions FOR EACH ROW EXECUTE FUNCTION guard_decisions();

CREATE TRIGGER decisions_kept BEFORE TRUNCATE ON decisions EXECUTE FUNCTION guard_decisions();

CREATE FUNCTION guard_decision_values() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN IF TG_OP <> 'DELETE' OR (SELECT
    kind FROM projects WHERE id = (SELECT project_id FROM decisions WHERE id = OLD.decision_id)) = 'live' THEN RAISE
    EXCEPTION 'decision_values is append-only'; END IF; RETURN OLD; END $$;

CREATE TRIGGER decision_values_fixed BEFORE UPDATE OR DELETE ON decision_values FOR EACH ROW EXECUTE FUNCTION
    guard_decision_values();

CREATE TRIGGER decision_values_kept BEFORE TRUNCATE ON decision_values EXECUTE FUNCTION guard_decision_values();

CREATE FUNCTION guard_beliefs() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN IF TG_OP <> 'DELETE' OR (SELECT kind FROM
    projects WHERE id = OLD.project_id) = 'live' THEN RAISE EXCEPTION 'beliefs is append-only'; END IF; RETURN OLD; END
    $$;

CREATE TRIGGER beliefs_fixed BEFORE UPDATE OR DELETE ON beliefs FOR EACH ROW EXECUTE FUNCTION guard_beliefs();

CREATE TRIGGER beliefs_kept BEFORE TRUNCATE ON beliefs EXECUTE FUNCTION guard_beliefs();

CREATE FUNCTION guard_belief_values() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN IF TG_OP <> 'DELETE' OR (SELECT kind
    FROM projects WHERE id = (SELECT project_id FROM beliefs WHERE id = OLD.belief_id)) = 'live' THEN RAISE EXCEPTION
    'belief_values is append-only'; END IF; RETURN OLD; END $$;

CREATE TRIGGER belief_values_fixed BEFORE UPDATE OR DELETE ON belief_values FOR EACH ROW EXECUTE FUNCTION
    guard_belief_values();

CREATE TRIGGER belief_values_kept BEFORE TRUNCATE ON belief_values EXECUTE FUNCTION guard_belief_values();

CREATE FUNCTION guard_actuals() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN IF TG_OP <> 'DELETE' OR (SELECT kind FROM
    projects WHERE id = OLD.project_id) = 'live' THEN RAISE EXCEPTION 'actuals is append-only'; END IF; RETURN OLD; END
    $$;

CREATE TRIGGER actuals_fixed BEFORE UPDATE OR DELETE ON actuals FOR EACH ROW EXECUTE FUNCTION guard_actuals();

CREATE TRIGGER actuals_kept BEFORE TRUNCATE ON actuals EXECUTE FUNCTION guard_actuals();
