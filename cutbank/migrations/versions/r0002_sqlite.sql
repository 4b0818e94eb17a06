CREATE TABLE unchecked (
    project_id INTEGER NOT NULL,
    watermark INTEGER NOT NULL,
    CONSTRAINT pk_unchecked PRIMARY KEY (project_id),
    CONSTRAINT fk_unchecked_project_id FOREIGN KEY(project_id) REFERENCES projects (id)
);

INSERT INTO unchecked SELECT project_id, max(id) FROM checkpoints GROUP BY project_id;

DROP VIEW v_cuts;

CREATE VIEW v_cuts AS SELECT y.id AS policy_id, n.name AS node, b.id * 1024 + r.n AS cut_id, CASE y.sense WHEN 'max'
    THEN -1 ELSE 1 END * (SELECT (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) +
    (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) +
    (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) + (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) +
    (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) + (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) +
    (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) + (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) +
    (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) + (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) +
    (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) + (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale
    FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 0) + 1, 8)) AS h) AS x JOIN float_scales s ON s.code =
    substr(h, 1, 3)) + 0 AS intercept, v.name AS variable, CASE WHEN v.position IS NOT NULL THEN CASE y.sense WHEN
    'max' THEN -1 ELSE 1 END * (SELECT (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) +
    (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) +
    (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) + (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) +
    (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) + (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) +
    (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) + (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) +
    (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) + (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) +
    (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) + (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale
    FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 1 + v.position) + 1, 8)) AS h) AS x JOIN float_scales s ON
    s.code = substr(h, 1, 3)) + 0 END AS slope, CASE WHEN v.position IS NOT NULL THEN (SELECT (s.leading_bit +
    (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) + (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) +
    (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) + (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) +
    (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) + (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) +
    (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) + (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) +
    (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) + (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) +
    (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) + (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) +
    (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width
    + 1 + f.variables + v.position) + 1, 8)) AS h) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) END AS
    state, CASE WHEN b.checkpoint_id <= (SELECT u.watermark FROM unchecked u WHERE u.project_id = y.project_id) THEN
    0 ELSE 1 END AS checked FROM policies y JOIN nodes n ON n.policy_id = y.id JOIN functions f ON f.id =
    n.function_id JOIN blocks b ON b.function_id = f.id AND b.kind = 'cuts' JOIN ordinals r ON r.n < b.height LEFT
    JOIN function_variables v ON v.function_id = f.id;

DROP VIEW v_inner_points;

CREATE VIEW v_inner_points AS SELECT y.id AS policy_id, n.name AS node, b.id * 1024 + r.n AS point_id, CASE y.sense
    WHEN 'max' THEN -1 ELSE 1 END * (SELECT (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) +
    (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) +
    (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) + (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) +
    (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) + (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) +
    (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) + (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) +
    (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) + (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) +
    (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) + (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale
    FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 2 + f.variables + n.member) + 1, 8)) AS h) AS x JOIN
    float_scales s ON s.code = substr(h, 1, 3)) + 0 AS value, v.name AS variable, CASE WHEN v.position IS NOT NULL
    THEN (SELECT (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) + (instr('123456789ABCDEF',
    substr(h, 15, 1)) << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) + (instr('123456789ABCDEF',
    substr(h, 13, 1)) << 12) + (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) + (instr('123456789ABCDEF',
    substr(h, 11, 1)) << 20) + (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) + (instr('123456789ABCDEF',
    substr(h, 9, 1)) << 28) + (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) + (instr('123456789ABCDEF',
    substr(h, 7, 1)) << 36) + (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) + (instr('123456789ABCDEF',
    substr(h, 5, 1)) << 44) + (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale FROM (SELECT
    hex(substr(b.data, 8 * (r.n * b.width + 2 + v.position) + 1, 8)) AS h) AS x JOIN float_scales s ON s.code =
    substr(h, 1, 3)) END AS coordinate, CAST((SELECT (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16, 1)) <<
    0) + (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) +
    (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) + (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) +
    (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) + (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) +
    (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) + (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) +
    (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) + (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) +
    (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) + (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale
    FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 0) + 1, 8)) AS h) AS x JOIN float_scales s ON s.code =
    substr(h, 1, 3)) AS integer) AS ray, CASE (SELECT (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16, 1))
    << 0) + (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) +
    (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) + (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) +
    (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) + (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) +
    (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) + (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) +
    (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) + (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) +
    (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) + (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale
    FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 1) + 1, 8)) AS h) AS x JOIN float_scales s ON s.code =
    substr(h, 1, 3)) WHEN 0 THEN 'proven' ELSE 'estimated' END AS certificate, CASE WHEN b.checkpoint_id <= (SELECT
    u.watermark FROM unchecked u WHERE u.project_id = y.project_id) THEN 0 ELSE 1 END AS checked FROM policies y
    JOIN nodes n ON n.policy_id = y.id JOIN functions f ON f.id = n.function_id JOIN blocks b ON b.function_id =
    f.id AND b.kind = 'points' JOIN ordinals r ON r.n < b.height LEFT JOIN function_variables v ON v.function_id =
    f.id;

CREATE VIEW v_feasibility_cuts AS SELECT y.id AS policy_id, n.name AS node, b.id * 1024 + r.n AS cut_id, (SELECT
    (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) + (instr('123456789ABCDEF', substr(h, 15, 1))
    << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) + (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) +
    (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) + (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) +
    (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) + (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) +
    (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) + (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) +
    (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) + (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) +
    (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width
    + 0) + 1, 8)) AS h) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) AS intercept, v.name AS variable, CASE
    WHEN v.position IS NOT NULL THEN (SELECT (s.leading_bit + (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) +
    (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) + (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) +
    (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) + (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) +
    (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) + (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) +
    (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) + (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) +
    (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) + (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) +
    (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) + (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale
    FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width + 1 + v.position) + 1, 8)) AS h) AS x JOIN float_scales s ON
    s.code = substr(h, 1, 3)) END AS slope, CASE WHEN v.position IS NOT NULL THEN (SELECT (s.leading_bit +
    (instr('123456789ABCDEF', substr(h, 16, 1)) << 0) + (instr('123456789ABCDEF', substr(h, 15, 1)) << 4) +
    (instr('123456789ABCDEF', substr(h, 14, 1)) << 8) + (instr('123456789ABCDEF', substr(h, 13, 1)) << 12) +
    (instr('123456789ABCDEF', substr(h, 12, 1)) << 16) + (instr('123456789ABCDEF', substr(h, 11, 1)) << 20) +
    (instr('123456789ABCDEF', substr(h, 10, 1)) << 24) + (instr('123456789ABCDEF', substr(h, 9, 1)) << 28) +
    (instr('123456789ABCDEF', substr(h, 8, 1)) << 32) + (instr('123456789ABCDEF', substr(h, 7, 1)) << 36) +
    (instr('123456789ABCDEF', substr(h, 6, 1)) << 40) + (instr('123456789ABCDEF', substr(h, 5, 1)) << 44) +
    (instr('123456789ABCDEF', substr(h, 4, 1)) << 48)) * s.scale FROM (SELECT hex(substr(b.data, 8 * (r.n * b.width
    + 1 + f.variables + v.position) + 1, 8)) AS h) AS x JOIN float_scales s ON s.code = substr(h, 1, 3)) END AS
    state FROM policies y JOIN nodes n ON n.policy_id = y.id JOIN functions f ON f.id = n.function_id JOIN blocks b
    ON b.function_id = f.id AND b.kind = 'feasibility' JOIN ordinals r ON r.n < b.height LEFT JOIN
    function_variables v ON v.function_id = f.id;
