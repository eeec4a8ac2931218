-- Release 5c0fc95's database two seconds into steam's window, less its lease and older cycles.
BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0003');
CREATE TABLE audit (
	id INTEGER NOT NULL, 
	uid VARCHAR(32) NOT NULL, 
	plant TEXT NOT NULL, 
	time DATETIME NOT NULL, 
	recorded_at DATETIME NOT NULL, 
	who TEXT NOT NULL, 
	action TEXT NOT NULL, 
	subject TEXT NOT NULL, 
	"before" JSON, 
	"after" JSON, 
	PRIMARY KEY (id), 
	UNIQUE (uid)
);
CREATE TABLE calendar_change (
	id INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "calendar_change" VALUES(6);
CREATE TABLE cycle (
	id INTEGER NOT NULL, 
	uid VARCHAR(32) NOT NULL, 
	plant TEXT NOT NULL, 
	time DATETIME NOT NULL, 
	recorded_at DATETIME NOT NULL, 
	authority TEXT NOT NULL, 
	measurements JSON NOT NULL, 
	estimates JSON NOT NULL, 
	inputs JSON NOT NULL, 
	moves JSON NOT NULL, 
	profit DOUBLE, 
	mode TEXT NOT NULL, 
	configuration JSON NOT NULL, 
	lyapunov DOUBLE NOT NULL, 
	level DOUBLE NOT NULL, 
	solve_ms DOUBLE NOT NULL, 
	result TEXT NOT NULL, 
	reason TEXT NOT NULL, 
	checkpoint JSON NOT NULL, briefing JSON, 
	PRIMARY KEY (id), 
	UNIQUE (uid)
);
INSERT INTO "cycle" VALUES(12,'527e1d559cc44b9885e107fbd974304b','heaters','2030-03-17 17:46:52.000000','2026-12-24 06:46:19.421633','control','{"T": 310.67640579354656}','{"T": 310.6764071361479}','{"steam": 0.0, "electric": 1.0}','{"steam": 0.0, "electric": 1.0}',1.06764071361478727337e+01,'economic','["steam"]',4.15728698446910828467e-03,0.95,3.73746400055097183212e+00,'optimizer','Earning inside the region for steam out.','{"time": 1900000012.0, "averaging_origin": 1900000001.0, "surplus": {}, "state": {"T": 310.6764071361479}, "mismatch": {"T": 0.0}}','{"run": "618f644f", "seen": {"time": 1900000012.0, "steady": 1012.0, "setpoints": {"steam": 0.0, "electric": 1.0}, "readbacks": {"steam": 0.0, "electric": 1.0}, "written_at": 1012.0, "windows": [{"actuator": "steam", "start": 1900000010.0, "end": 1900003610.0, "rest": 0.0, "lead": 9.5}, {"actuator": "electric", "start": 1900086400.0, "end": 1900090000.0, "rest": 0.0, "lead": 7.5}]}, "given": {"plant": "1fa98abc6fd9deb6", "positions": [0.0, 1.0], "disturbances": [], "turn": 11, "planned_at": 1900000011.0}}');
CREATE TABLE cycle_summary (
	plant VARCHAR(200) NOT NULL, 
	width INTEGER NOT NULL, 
	start BIGINT NOT NULL, 
	extremes JSON NOT NULL, 
	PRIMARY KEY (plant, width, start)
);
CREATE TABLE cycle_summary_mark (
	plant VARCHAR(200) NOT NULL, 
	last_id BIGINT NOT NULL, 
	PRIMARY KEY (plant)
);
CREATE TABLE event (
	id INTEGER NOT NULL, 
	uid VARCHAR(32) NOT NULL, 
	plant TEXT NOT NULL, 
	time DATETIME NOT NULL, 
	recorded_at DATETIME NOT NULL, 
	severity TEXT NOT NULL, 
	kind TEXT NOT NULL, 
	message TEXT NOT NULL, details JSON, 
	PRIMARY KEY (id), 
	UNIQUE (uid)
);
INSERT INTO "event" VALUES(1,'a0a8fc087b1248f1a54b87ca71fce48c','heaters','2030-03-17 17:46:41.000000','2026-12-24 06:46:19.178849','info','authority','In control.',NULL);
INSERT INTO "event" VALUES(2,'59b885e316ad41c7ae8e6b5a133e7126','heaters','2030-03-17 17:46:41.000000','2026-12-24 06:46:19.190808','info','window','Window 1 (steam) is preparing.','{"safe": true, "reason": "In a rehearsal every limit held, and the plant was in its region before the start.", "lead_time": 9.5, "rest": 0.0, "expected_cost": 98964.05384579915, "remedy": null, "normal_profit": 37.444929334093445, "window": 1, "start": 1900000010.0, "status": "preparing"}');
INSERT INTO "event" VALUES(3,'d25d71b7c55e415b8e215e4f7774da0a','heaters','2030-03-17 17:46:46.000000','2026-12-24 06:46:19.316461','info','window','Window 1 (steam) is ready.','{"safe": true, "reason": "In a rehearsal every limit held, and the plant was in its region before the start.", "lead_time": 9.5, "rest": 0.0, "expected_cost": 98964.05384579915, "remedy": null, "normal_profit": 37.444929334093445, "window": 1, "start": 1900000010.0, "status": "ready"}');
INSERT INTO "event" VALUES(4,'02a2eed3f62043bc93ce3f6659b8c84a','heaters','2030-03-17 17:46:50.000000','2026-12-24 06:46:19.379844','info','window','Window 1 (steam) is active.','{"safe": true, "reason": "In a rehearsal every limit held, and the plant was in its region before the start.", "lead_time": 9.5, "rest": 0.0, "expected_cost": 98964.05384579915, "remedy": null, "normal_profit": 37.444929334093445, "window": 1, "start": 1900000010.0, "status": "active"}');
CREATE TABLE forecast (
	id INTEGER NOT NULL, 
	plant TEXT NOT NULL, 
	disturbance TEXT NOT NULL, 
	starts_at TEXT NOT NULL, 
	value DOUBLE NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE gateway_lease (
	plant VARCHAR(200) NOT NULL, 
	holder TEXT NOT NULL, 
	renewals BIGINT NOT NULL, 
	PRIMARY KEY (plant)
);
CREATE TABLE maintenance_window (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	plant TEXT NOT NULL, 
	actuator TEXT NOT NULL, 
	starts_at TEXT NOT NULL, 
	ends_at TEXT NOT NULL, 
	note TEXT DEFAULT '', 
	status TEXT DEFAULT 'planned' NOT NULL, 
	reason TEXT
);
INSERT INTO "maintenance_window" VALUES(1,'heaters','steam','2030-03-17 17:46:50.000000','2030-03-17 18:46:50.000000','','active',NULL);
INSERT INTO "maintenance_window" VALUES(2,'heaters','electric','2030-03-18 17:46:40.000000','2030-03-18 18:46:40.000000','','planned',NULL);
CREATE TABLE operator_limit (
	plant VARCHAR(200) NOT NULL, 
	variable VARCHAR(200) NOT NULL, 
	low DOUBLE, 
	high DOUBLE, 
	PRIMARY KEY (plant, variable)
);
CREATE TABLE window_source (
	plant VARCHAR(200) NOT NULL, 
	source VARCHAR(64) NOT NULL, 
	window_id INTEGER NOT NULL, 
	content VARCHAR(64) NOT NULL, 
	PRIMARY KEY (plant, source)
);
CREATE INDEX cycle_by_time ON cycle (plant, time);
CREATE INDEX event_by_time ON event (plant, time);
CREATE INDEX audit_by_time ON audit (plant, time);
CREATE TRIGGER maintenance_window_insert AFTER INSERT ON maintenance_window
        BEGIN UPDATE calendar_change SET id = id + 1; END;
CREATE TRIGGER maintenance_window_update AFTER UPDATE ON maintenance_window
        BEGIN UPDATE calendar_change SET id = id + 1; END;
CREATE TRIGGER maintenance_window_delete AFTER DELETE ON maintenance_window
        BEGIN UPDATE calendar_change SET id = id + 1; END;
CREATE TRIGGER forecast_insert AFTER INSERT ON forecast
        BEGIN UPDATE calendar_change SET id = id + 1; END;
CREATE TRIGGER forecast_update AFTER UPDATE ON forecast
        BEGIN UPDATE calendar_change SET id = id + 1; END;
CREATE TRIGGER forecast_delete AFTER DELETE ON forecast
        BEGIN UPDATE calendar_change SET id = id + 1; END;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('maintenance_window',2);
COMMIT;
