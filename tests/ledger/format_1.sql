PRAGMA application_id = 1146254196;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "facts" VALUES('identity','{"problem": "DiscreteProblem", "problem.input_names": "[\"x\"]", "problem.output": "Output", "problem.output.above": "5.2", "problem.output.below": "null", "problem.support": "\"digest 29235bcd3ee17872c56ebd1b778a2cfcc12ec53212bd947b2f83523aba0cf4df(35, 1)\"", "problem.is_indicator": "true", "problem.mean": "\"digest 38a50044bb6fefbb269a52e4dd4da1acf2fe2744a2277a981c44ed802baa0df9(35,)\"", "problem.second_moment": "\"digest 38a50044bb6fefbb269a52e4dd4da1acf2fe2744a2277a981c44ed802baa0df9(35,)\"", "problem.models": "digest e18f88cdd8d2", "problem.nominal": "\"digest 99716587a564eb6abd9f91e0e9326fd8e6d3c250ad873ceb0091ed1b5e8f594c(2, 35)\"", "problem.reference": "\"digest f30917a076ce0f189f8e9019ece20c49c4c33b2934234563d16217c771bce48f(35,)\"", "problem.stratum_names": "[\"1\", \"2\", \"3\", \"4\", \"5\", \"6\", \"7\"]", "problem.strata": "\"digest a979dac4e12c9fa59d9e8ae1fbdcc34472abd919cc6953120b3bc78c21a301e9(35,)\"", "problem.min_per_stratum": "1", "problem.sizes": "digest 80e7cf3d192d", "problem.evidence": "null", "backend": "Proportional", "backend.ambiguity": "Nominal", "backend.ambiguity.name": "\"none\"", "backend.ambiguity.scale": "1", "backend.ambiguity.given": "{}", "backend.effort": "1", "backend.min_per_stratum": "null", "seed": "0", "replications": "1", "simulator.kind": "\"Logged\""}');
INSERT INTO "facts" VALUES('versions','{"drstrat": "0.1.0", "numpy": "2.4.6", "scipy": "1.17.1", "torch": "2.13.0+cpu", "botorch": "0.18.1", "gpytorch": "1.15.2", "cvxpy": "1.9.4", "python": "3.11.7"}');
INSERT INTO "facts" VALUES('stages','[{"budget": 14, "first_run": 1}]');
INSERT INTO "facts" VALUES('design_columns','["run", "x", "stratum", "seed", "output", "format_version"]');
CREATE TABLE failures (run INTEGER NOT NULL, time TEXT NOT NULL, reason TEXT NOT NULL);
CREATE TABLE runs (
    run INTEGER PRIMARY KEY, seed INTEGER NOT NULL, inputs TEXT NOT NULL, tags TEXT NOT NULL,
    output REAL, seconds REAL NOT NULL, checksum INTEGER NOT NULL
);
INSERT INTO "runs" VALUES(1,1735953261,'[-2.9068883707497264]','{"stratum": "1"}',6.07938319650928882253e+00,0.0,3535920591);
INSERT INTO "runs" VALUES(2,1355511585,'[-2.0124611797498106]','{"stratum": "2"}',1.81819857564600262378e+00,0.0,1315701734);
INSERT INTO "runs" VALUES(3,242969754,'[-0.8944271909999159]','{"stratum": "3"}',2.76141289369509479456e+00,0.0,1866129242);
INSERT INTO "runs" VALUES(4,1247651386,'[-0.8944271909999159]','{"stratum": "3"}',2.30931378255007091482e+00,0.0,3520964282);
INSERT INTO "runs" VALUES(5,596877155,'[-1.3416407864998738]','{"stratum": "3"}',-8.88558607701744662676e-01,0.0,1349622384);
INSERT INTO "runs" VALUES(6,2029921510,'[0.4472135954999579]','{"stratum": "4"}',-2.33382080422028881372e+00,0.0,2716289833);
INSERT INTO "runs" VALUES(7,967259413,'[-0.4472135954999579]','{"stratum": "4"}',-2.60123269739251039567e-01,0.0,740141441);
INSERT INTO "runs" VALUES(8,1443671990,'[0.22360679774997896]','{"stratum": "4"}',6.36410915404806570849e-03,0.0,2222467971);
INSERT INTO "runs" VALUES(9,1057976132,'[-0.22360679774997896]','{"stratum": "4"}',1.06124321482399183724e-01,0.0,1860070697);
INSERT INTO "runs" VALUES(10,1186451434,'[0.8944271909999159]','{"stratum": "5"}',-1.45794645490900665052e+00,0.0,782020543);
INSERT INTO "runs" VALUES(11,753978227,'[0.6708203932499369]','{"stratum": "5"}',2.03781913572781503418e+00,0.0,705958971);
INSERT INTO "runs" VALUES(12,315301684,'[1.118033988749895]','{"stratum": "5"}',-4.21644568320814427941e-01,0.0,2338815233);
INSERT INTO "runs" VALUES(13,2010561128,'[2.4596747752497685]','{"stratum": "6"}',9.97814499830783496747e+00,0.0,3411110326);
INSERT INTO "runs" VALUES(14,1059846793,'[2.9068883707497264]','{"stratum": "7"}',4.37938705543018,0.0,1697026212);
COMMIT;
