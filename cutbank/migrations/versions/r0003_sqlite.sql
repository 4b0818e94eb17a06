CREATE TABLE forecast_batches (
    id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    project_id INTEGER NOT NULL,
    issued TEXT NOT NULL,
    source TEXT NOT NULL,
    created_at TEXT NOT NULL,
    CONSTRAINT fk_forecast_batches_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

CREATE INDEX ix_forecast_batches_project_id_issued ON forecast_batches (project_id, issued);

CREATE TABLE forecast_values (
    batch_id INTEGER NOT NULL,
    period TEXT NOT NULL,
    variable TEXT NOT NULL,
    member TEXT NOT NULL,
    value DOUBLE NOT NULL,
    CONSTRAINT pk_forecast_values PRIMARY KEY (batch_id, period, variable, member),
    CONSTRAINT fk_forecast_values_batch_id FOREIGN KEY(batch_id) REFERENCES forecast_batches (id)
)
 WITHOUT ROWID;

CREATE VIEW v_forecasts AS SELECT p.name AS project, b.issued, v.period, v.variable, nullif(v.member, '') AS member,
    v.value, b.source, b.created_at FROM projects p JOIN forecast_batches b ON b.project_id = p.id JOIN
    forecast_values v ON v.batch_id = b.id WHERE p.kind = 'live' AND NOT EXISTS ( SELECT 1 FROM forecast_batches l
    JOIN forecast_values o ON o.batch_id = l.id WHERE l.project_id = b.project_id AND l.issued = b.issued AND l.id >
    b.id AND o.period = v.period AND o.variable = v.variable);
