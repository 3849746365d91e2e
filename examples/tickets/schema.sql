CREATE TABLE agents (id text PRIMARY KEY, tenant text NOT NULL, skills text[] NOT NULL, slots int NOT NULL);
CREATE TABLE tickets (id text PRIMARY KEY, tenant text NOT NULL, skill text NOT NULL, status text NOT NULL, assignee text);

INSERT INTO agents VALUES ('ann', 'acme', '{billing}', 2), ('bo', 'acme', '{billing,german}', 2);
INSERT INTO tickets VALUES ('T1', 'acme', 'billing', 'open', 'ann'), ('T2', 'acme', 'german', 'open', NULL);
