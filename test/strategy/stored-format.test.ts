// Format 1, as databases in the field hold it. Add a new format beside it; never edit this one.
import { COMMIT_PREPARED, PAIRS, useRig } from './support/rig';

const TABLES = [
  `CREATE TABLE typeorm_units_decisions (id text NOT NULL PRIMARY KEY, participants text NOT NULL,
     created_at timestamp NOT NULL DEFAULT CURRENT_TIMESTAMP)`,
  `CREATE TABLE typeorm_units_identity (format integer NOT NULL PRIMARY KEY, identity text NOT NULL)`,
];
const IDENTITIES = {
  a: `INSERT INTO typeorm_units_identity VALUES (1, '0b7e3c52-6f1d-4a89-9c40-d2a15e8f7b63')`,
  b: `INSERT INTO typeorm_units_identity VALUES (1, 'c94a10de-27b5-4e36-8f7c-51e0b6d3a928')`,
};
const DECISION = `INSERT INTO typeorm_units_decisions VALUES ('5d2f8a61-93c7-4b0e-a6d4-7e19c0f3b852',
  '[{"unit":"stock","identity":"c94a10de-27b5-4e36-8f7c-51e0b6d3a928"}]', '2025-01-01 00:00:00')`;
const BRANCHES = [
  `BEGIN; INSERT INTO note (id) VALUES ('decided'); PREPARE TRANSACTION
   'typeorm-units:1:0b7e3c52-6f1d-4a89-9c40-d2a15e8f7b63:5d2f8a61-93c7-4b0e-a6d4-7e19c0f3b852:0'`,
  `BEGIN; INSERT INTO note (id) VALUES ('undecided'); PREPARE TRANSACTION
   'typeorm-units:1:0b7e3c52-6f1d-4a89-9c40-d2a15e8f7b63:e8c61b07-4d92-4f5a-b3e1-90a7f2c4d615:0'`,
];

describe.each(PAIRS)('format 1 on %s', (_, layout) => {
  const rig = useRig(layout);
  const { db } = rig;

  beforeEach(async () => {
    for (const [name, identity] of Object.entries(IDENTITIES)) {
      for (const sql of [...TABLES, identity]) await db[name].query(sql);
    }
  });

  it('is recovered, also by units that have been renamed', async () => {
    await db.a.query(`INSERT INTO note (id) VALUES ('decided')`);
    await db.a.query(DECISION);
    for (const sql of BRANCHES) await db.b.query(sql);
    await rig.startOnce();
    await rig.expectSettled(['decided']);
  });

  it('is what a commit writes, so that an older replica can recover it', async () => {
    const { write } = await rig.open();
    const holding = rig.proxy.b.hold('before', COMMIT_PREPARED);
    const written = write('x');
    const held = await holding;
    const [rows, branches] = [
      await db.a.query('SELECT id, participants FROM typeorm_units_decisions'),
      await rig.prepared(),
    ];
    held.proceed();
    await written;
    expect(rows).toEqual([
      {
        id: expect.stringMatching(/^[\da-f-]{36}$/),
        participants: '[{"unit":"b","identity":"c94a10de-27b5-4e36-8f7c-51e0b6d3a928"}]',
      },
    ]);
    expect(branches).toEqual([
      `typeorm-units:1:0b7e3c52-6f1d-4a89-9c40-d2a15e8f7b63:${rows[0].id}:0`,
    ]);
  });
});
