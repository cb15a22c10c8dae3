import { join } from 'node:path';
import { audit, createBooks } from '../../tools/soak/books';
import { compile } from '../../tools/soak/compile';
import { Tally, Writer } from '../../tools/soak/writer';
import { temporaryFolder } from '../support/databases';
import { eventually } from '../support/timing';
import { useRig, type Layout } from './support/rig';

const NO_FAULTS = {
  split: 0,
  lost: 0,
  storedThoughRefused: 0,
  leftOver: 0,
  jobsLost: 0,
  jobsDoubled: 0,
  jobsFromNowhere: 0,
};

let program: string;
beforeAll(() => {
  program = compile(join(__dirname, '../../tools/soak/writer-process.ts'), temporaryFolder());
});

function useBooks(layout: Layout) {
  const rig = useRig(layout);
  const per = layout.a === 'sqlite' ? { a: { enableWAL: true } } : {};
  const sources = () => rig.sources({ direct: true, per });
  beforeEach(() => createBooks(sources()));
  return { rig, sources };
}

// On SQLite recovery queues for the one write lock, and so meets fewer live branches.
describe.each([
  ['postgres', 100],
  ['sqlite', 5],
] as const)('three writers on %s and postgres that keep recovering', (kind, probes) => {
  const { rig, sources } = useBooks({ a: kind, b: 'postgres' });
  const otherApplication = useRig({ a: 'postgres', b: 'postgres' });

  it("roll back no live transaction, and touch no other application's branch", async () => {
    // The other application has the same unit names, and keeps its unit b in our database too.
    await otherApplication.startOnce();
    const inItsOwn = await otherApplication.orphan('x', true);
    const inOurs = inItsOwn.replace(/0$/, '1');
    await rig.db.b.query(`BEGIN; PREPARE TRANSACTION '${inOurs}'`);

    const tally = new Tally();
    const job = { sources: sources(), strategy: 'jta', recoverEveryMs: 2 } as const;
    const writers = ['1', '2', '3'].map((name) => new Writer(program, { ...job, name }, tally));
    try {
      await Promise.all(writers.map(({ isWriting }) => isWriting));
      // Nobody dies here, so each probe is of a live transaction.
      await eventually(() => {
        expect(tally.committed.size).toBeGreaterThan(100);
        expect(tally.recovered.probed).toBeGreaterThan(probes);
      }, 45_000);
    } finally {
      await Promise.all(writers.map((writer) => writer.stop()));
    }

    expect([tally.failures, tally.recovered.rolledBack]).toEqual([[], 0]);
    expect([await rig.rollBackByHand(), await otherApplication.rollBackByHand()]).toEqual([
      [inOurs],
      [inItsOwn],
    ]);
    const stored = tally.committed.size;
    expect(await audit(sources(), tally)).toEqual({ stored, receipts: 0, faults: NO_FAULTS });
  });
});

describe("the soak's audit", () => {
  const { rig, sources } = useBooks({ a: 'sqlite', b: 'postgres' });

  it('counts a split, a lost and a left-over transaction', async () => {
    await rig.db.a.query(`INSERT INTO entry VALUES ('split', 'a,b'), ('whole', 'a,b')`);
    await rig.db.b.query(`INSERT INTO entry VALUES ('whole', 'a,b')`);
    await rig.db.b.query(`BEGIN; PREPARE TRANSACTION 'left over'`);
    const tally = new Tally();
    for (const committed of ['whole', 'lost']) tally.add({ committed });
    const counts = await audit(sources(), tally);
    await rig.rollBackByHand();
    expect(counts).toEqual({
      stored: 2,
      receipts: 0,
      faults: { ...NO_FAULTS, split: 1, lost: 1, leftOver: 1 },
    });
  });

  it('counts a lost, a doubled and a stray job, and a refused transaction that is stored', async () => {
    await rig.db.a.query(
      `INSERT INTO entry VALUES ('lost+job', 'a'), ('twice+job', 'a'), ('once+job', 'a')`,
    );
    await rig.db.a.query(`INSERT INTO receipt VALUES ('twice+job'), ('once+job')`);
    await rig.db.b.query(`INSERT INTO receipt VALUES ('twice+job'), ('stray+job')`);
    const tally = new Tally();
    for (const refused of ['once+job', 'stray+job']) tally.add({ refused });
    expect((await audit(sources(), tally)).faults).toEqual({
      ...NO_FAULTS,
      storedThoughRefused: 1,
      jobsLost: 1,
      jobsDoubled: 1,
      jobsFromNowhere: 1,
    });
  });
});
