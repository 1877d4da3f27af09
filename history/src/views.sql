-- Views of assayline's history for DuckDB: the latest revision of each run and alarm, and the findings that stand.
-- Start DuckDB in the data folder, and type: .read views.sql
-- Bill only on rows where `usable` is true. assayline writes this file anew, so keep views of your own in another.

CREATE OR REPLACE VIEW all_runs AS FROM read_parquet('history/runs/**/*.parquet', hive_partitioning = false);
CREATE OR REPLACE VIEW all_findings AS FROM read_parquet('history/findings/**/*.parquet', hive_partitioning = false);

CREATE OR REPLACE VIEW superseded AS
SELECT lab, instrument, time, run_id, revision - 1 AS revision FROM all_runs WHERE revision > 0;

CREATE OR REPLACE VIEW findings AS
SELECT found.* FROM all_findings AS found
ANTI JOIN superseded USING (lab, instrument, time, run_id, revision)
ANTI JOIN all_findings AS withdrawal ON withdrawal.withdraws = found.id
WHERE found.withdraws IS NULL;

CREATE OR REPLACE VIEW runs AS
SELECT run.*, run.status = 'ok' AND objection.run_id IS NULL AS usable
FROM all_runs AS run
ANTI JOIN superseded USING (lab, instrument, time, run_id, revision)
LEFT JOIN (
    SELECT DISTINCT lab, instrument, time, run_id, revision FROM findings WHERE severity <> 'note'
) AS objection USING (lab, instrument, time, run_id, revision);

CREATE OR REPLACE VIEW results AS
SELECT result.*, runs.stream, runs.usable
FROM read_parquet('history/results/**/*.parquet', hive_partitioning = false) AS result
JOIN runs USING (lab, instrument, time, run_id, revision);

CREATE OR REPLACE VIEW uncertainties AS
SELECT run_id, revision, time, lab, instrument, method, stream, usable, unnest(from_json(
    details -> 'uncertainties',
    '[{"component": "VARCHAR", "u": "DOUBLE", "u_repeatability": "DOUBLE", "u_mg_m3": "DOUBLE", "u_final": "DOUBLE"}]'
), recursive := true)
FROM runs;

CREATE OR REPLACE VIEW property_uncertainties AS
SELECT run_id, revision, time, lab, instrument, method, stream, usable, unnest(from_json(
    details -> 'property_uncertainties',
    '{"u_gross_mj_m3": "DOUBLE", "u_net_mj_m3": "DOUBLE", "u_wobbe_mj_m3": "DOUBLE", "u_net_wobbe_mj_m3": "DOUBLE",
      "u_gross_kj_mol": "DOUBLE", "u_gross_mj_kg": "DOUBLE", "u_density_kg_m3": "DOUBLE", "u_relative_density": "DOUBLE"}'
))
FROM runs WHERE json_exists(details, '$.property_uncertainties');

CREATE OR REPLACE VIEW peaks AS
FROM read_parquet('history/peaks/**/*.parquet', hive_partitioning = false)
SEMI JOIN runs USING (lab, instrument, time, run_id, revision);

CREATE OR REPLACE VIEW calibrations AS
FROM read_parquet('history/calibrations/**/*.parquet', hive_partitioning = false)
SEMI JOIN runs USING (lab, instrument, time, run_id, revision);

CREATE OR REPLACE VIEW alarms AS
FROM read_parquet('history/alarms/**/*.parquet', hive_partitioning = false)
QUALIFY revision = max(revision) OVER (PARTITION BY id);

CREATE OR REPLACE VIEW rejected AS FROM read_parquet('history/rejected/**/*.parquet', hive_partitioning = false);
CREATE OR REPLACE VIEW methods AS FROM read_parquet('history/methods/**/*.parquet', hive_partitioning = false);
