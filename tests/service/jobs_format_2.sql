CREATE TABLE jobs (
    place INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    owner TEXT NOT NULL,
    idempotency_key TEXT,
    digest TEXT NOT NULL,
    kind TEXT NOT NULL,
    status TEXT NOT NULL DEFAULT 'queued',
    attempts INTEGER NOT NULL DEFAULT 0,
    created REAL NOT NULL,
    expires REAL,
    UNIQUE (owner, idempotency_key)
);
CREATE INDEX jobs_by_status ON jobs (status, place);
CREATE INDEX jobs_by_expiry ON jobs (expires);
CREATE TABLE bodies (
    id TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
    role TEXT NOT NULL,
    body BLOB NOT NULL,
    PRIMARY KEY (id, role)
);
ALTER TABLE jobs ADD COLUMN outcome_bytes INTEGER;
PRAGMA user_version = 2;
INSERT INTO jobs VALUES
    (1, 'ended', '', 'key', '', 'price', 'done', 1, 0, 1e11, 14),
    (2, 'queued', '', NULL, '', 'price', 'queued', 1, 0, NULL, NULL),
    (3, 'fatal', '', NULL, '', 'price', 'queued', 5, 0, NULL, NULL);
INSERT INTO bodies VALUES
    ('ended', 'outcome', CAST('{"kept"' AS BLOB)),
    ('ended', 'outcome 000001', CAST(': true}' AS BLOB)),
    ('queued', 'request', CAST('{"kind": "price", "request": {"model": {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.04, "sigma": 0.8, "rho": -0.7}, "market": {"spot": 100, "rate": 0.05, "dividend_yield": 0.02}, "contract": {"type": "vanilla", "right": "put", "strike": 100, "expiry": 1.0}, "method": {"type": "auto"}}}' AS BLOB));
